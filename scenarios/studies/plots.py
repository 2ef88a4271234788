"""The report's figures: each outcome along the sweep, with the changes of regime marked."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...solvers.backend import TOLERANCE
from ..document import split_key
from ..families.base import Plot
from .edits import is_number
from .plan import Plan, setting
from .results import Results, shown
from .stacks import Stack, numbers_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PLOTS = 16
_MOST_LINES = 8
_MOST_MARKS = 12
_MOST_BARS = 30
_MOST_VERTICES = 2000
_MOST_TABLE_ROWS = 200_000
_GREY = "#777777"


class _Line(NamedTuple):
    label: str
    points: NDArray[np.int_]
    x: NDArray[np.float64]
    y: NDArray[np.float64]


def plots(plan: Plan, results: Results) -> list[Plot]:
    outcomes = _distinct(results)
    along = islice(_Sweep(plan, results).plots(outcomes), _MOST_PLOTS) if plan.design.axes else ()
    return [*along, *islice(_named(results, outcomes), _MOST_PLOTS)]


def _distinct(results: Results) -> list[str]:
    """The outcomes that vary, but for an objective that repeats one of the family's figures."""
    points, outcomes = results.points, results.outcomes
    figures = [name for name in outcomes if name != "objective"]
    objective = numbers_of(points["objective"])
    if any(np.allclose(objective, points[name], 1e-9, 0, equal_nan=True) for name in figures):
        outcomes = figures
    return [name for name in outcomes if _varies(numbers_of(points[name]))] or outcomes[:1]


def _varies(values: NDArray[np.float64]) -> bool:
    """By more than rounding, or than a solver's tolerance around zero."""
    values = values[np.isfinite(values)]
    size = np.abs(values).max(initial=0.0)
    return bool(size > TOLERANCE and np.ptp(values) > 1e-9 * size)


class _Sweep:
    """The grid, seen along its most finely divided key."""

    def __init__(self, plan: Plan, results: Results) -> None:
        self.results, axes = results, plan.design.axes
        number = max(range(len(axes)), key=lambda n: (axes[n].numeric, len(axes[n].values), n))
        self.axis = axis = axes[number]
        lines = results.lines(number)
        self.hidden = len(lines) > _MOST_LINES
        self.lines = lines[_evenly(len(lines), _MOST_LINES)]
        self.values = [axis.values[index] for index in axis.path]
        self.x = np.array(self.values if axis.numeric else range(len(self.values)), np.float64)
        self.origin = {"scale": 1, "add": 0}.get(axis.edit.operation) if axis.edit else None
        if axis.edit is None:
            self.origin = setting(plan.scenario, split_key(axis.name))

    def plots(self, outcomes: list[str]) -> Iterator[Plot]:
        marks = self._marks(self.lines)
        caption = f"{_MOST_LINES} of the grid's lines are drawn. " if self.hidden else ""
        caption += marks
        for name in outcomes:
            values = numbers_of(self.results.points[name])
            lines = [_Line(self._label(line), line, self.x, values[line]) for line in self.lines]
            draw = partial(self._draw, name, lines, values[0], len(lines) == 1)
            yield Plot(f"{_words(name)} by {self.axis.name}", draw, caption)
            caption = ""
        for table in self.results.stacks.tables:
            yield from self._table_plots(table)

    def _label(self, line: NDArray[np.int_]) -> str:
        return self.results.describe(int(line[0]), without=self.axis.name)

    def _table_plots(self, table: str) -> Iterator[Plot]:
        """Each column of a table along the middle line of the grid, a curve a row."""
        stack, line = self.results.stacks.tables[table], self.lines[len(self.lines) // 2]
        rows = max(1, stack.rows // (self.results.design.size - 1))
        kept = _evenly(len(line), min(_MOST_VERTICES // 4, _MOST_TABLE_ROWS // rows))
        if len(kept) < 2 or not stack.measures:
            return
        frame = self.results.stacks.of(table, line[kept].tolist())
        index = pd.MultiIndex.from_arrays([frame.index, _row_names(frame, stack)])
        if frame.empty or index.has_duplicates:
            return
        place = f"At {self._label(line)}. " if len(self.lines) > 1 else ""
        for name in stack.measures:
            wide = pd.Series(numbers_of(frame[name]), index).unstack(sort=False).reindex(line[kept])
            moving = [row for row in _by_movement(wide) if _varies(wide[row].to_numpy())]
            if not moving or "std_error" in name:
                continue
            drawn = [row for row in wide if row in moving or wide.shape[1] <= _MOST_LINES]
            curves = [_Line(row, line, self.x[kept], wide[row].to_numpy()) for row in drawn]
            left_out = wide.shape[1] > len(curves)
            caption = f"Of {wide.shape[1]:,} rows, those that move most." if left_out else ""
            draw = partial(self._draw, name, curves, np.nan, True)
            yield Plot(f"{_words(table)}: {_words(name).lower()}", draw, place + caption)

    def _changes(self, line: NDArray[np.int_]) -> NDArray[np.intp]:
        """The steps of a line after which the regime is another."""
        ids, solved = self.results.regime_ids[line], self.results.solved[line]
        changed = (ids[1:] != ids[:-1]) & solved[1:] & solved[:-1]
        return np.flatnonzero(changed & self.axis.numeric)

    def _marks(self, lines: NDArray[np.int_]) -> str:
        """What the marks on the plots stand for."""
        count = sum(len(self._changes(line)) for line in lines)
        if not count:
            return ""
        if len(lines) > 1 or count > _MOST_MARKS:
            return "The table of regimes says what starts or stops at each mark."
        # With one line, the first rows of the table are its changes.
        changes = self.results.regimes.iloc[:count, -6:-2].itertuples(index=False)
        return " ".join(_told(number, *change) for number, change in enumerate(changes, 1))

    def _draw(
        self, name: str, lines: list[_Line], baseline: float, one_line: bool, axes: "Axes"
    ) -> None:
        for line in lines:
            kept = _evenly(len(line.x), _MOST_VERTICES)
            style = "-" if self.axis.numeric else "none"
            marker = "." if len(kept) <= 45 else None
            label = _cut(line.label, 60)
            axes.plot(line.x[kept], line.y[kept], linestyle=style, marker=marker, label=label)
        self._draw_regimes(axes, lines, one_line)
        self._draw_baseline(axes, baseline)
        failed = np.flatnonzero(~np.all([self.results.solved[n.points] for n in lines], axis=0))
        if failed.size:
            x = self.x[failed[_evenly(failed.size, 100)]]
            floor = axes.get_xaxis_transform()
            axes.plot(x, 0 * x + 0.03, "x", color="#b3261e", transform=floor, label="not solved")
        if not self.axis.numeric:
            ticks = _evenly(len(self.x), _MOST_BARS // 2)
            axes.set_xticks(self.x[ticks], [_cut(shown(self.values[t]), 20) for t in ticks])
        elif self.x.min() > 0 and np.median(self.x) < self.x.max() / 10:
            axes.set_xscale("log")
        axes.set(xlabel=self.axis.name, ylabel=_words(name).lower())
        _format_numbers(axes, "both" if self.axis.numeric else "y")
        handles = [line for line in axes.get_lines() if not str(line.get_label()).startswith("_")]
        if handles:
            axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    def _draw_regimes(self, axes: "Axes", lines: list[_Line], one_line: bool) -> None:
        steps = self._changes(lines[0].points)
        if one_line:
            numbered = len(self.lines) == 1 and len(steps) <= _MOST_MARKS
            for number, step in enumerate(steps[_evenly(len(steps), 100)], 1):
                x, label = self.x[step : step + 2].mean(), "regime changes" * (number == 1)
                axes.axvline(x, color=_GREY, linestyle=":", linewidth=0.9, label=label)
                if numbered:
                    top = axes.get_xaxis_transform()
                    axes.text(x, 1.01, str(number), transform=top, ha="center", color=_GREY)
            return
        marks = [
            (line.x[step : step + 2].mean(), line.y[step : step + 2].mean())
            for line in lines
            for step in self._changes(line.points)[:_MOST_VERTICES]
        ]
        if marks:
            x, y = np.transpose(marks)
            axes.plot(x, y, "|", color="#222222", markersize=8, label="regime changes")

    def _draw_baseline(self, axes: "Axes", baseline: float) -> None:
        if not np.isfinite(baseline):
            return
        axes.axhline(baseline, color=_GREY, linestyle="--", linewidth=0.9, label="baseline")
        if self.axis.numeric and is_number(self.origin):
            x: Any = self.origin
            if self.x.min() <= x <= self.x.max():
                axes.plot(x, baseline, "o", color=_GREY, markerfacecolor="none")


def _told(number: int, old: float, new: float, starts: str, stops: str) -> str:
    parts = [f"now {_cut(starts, 120)}"] * bool(starts)
    parts += [f"no longer {_cut(stops, 120)}"] * bool(stops)
    return f"({number}) Between {shown(old)} and {shown(new)}: {'; '.join(parts)}."


def _row_names(frame: pd.DataFrame, stack: Stack) -> list[str]:
    """Each row's keys as one label, such as "Ghent, Gateway" or "period 3"."""
    prefixes = ["" if stack.columns[key] == "text" else f"{key} " for key in stack.keys]
    rows = zip(*(frame[key].tolist() for key in stack.keys), strict=True)
    names = [", ".join(p + shown(c) for p, c in zip(prefixes, row, strict=True)) for row in rows]
    return names or [""] * len(frame)


def _by_movement(wide: pd.DataFrame) -> list[str]:
    return list((wide.max() - wide.min()).nlargest(_MOST_LINES).index)


def _named(results: Results, outcomes: list[str]) -> Iterator[Plot]:
    design = results.design
    if not (design.named and results.solved[0]):
        return
    names = [name for name, _ in design.named]
    for name in outcomes:
        values = numbers_of(results.points[name])
        changes = values[design.grid + 1 :] - values[0]
        if not _varies(np.append(values[design.grid + 1 :], values[0])):
            continue
        kept = np.sort(np.argsort(-np.abs(changes))[:_MOST_BARS])
        caption = f"The baseline is {values[0]:,.7g}."
        caption += f" The {_MOST_BARS} largest changes are drawn." * (len(names) > _MOST_BARS)
        draw = partial(_draw_bars, name, [names[k] for k in kept], changes[kept])
        yield Plot(f"{_words(name)} against the baseline", draw, caption, 1.1 + 0.32 * len(kept))


def _draw_bars(name: str, labels: list[str], changes: NDArray[np.float64], axes: "Axes") -> None:
    labels = [
        _cut(label, 40) + " (not solved)" * bool(np.isnan(change))
        for label, change in zip(labels, changes, strict=True)
    ]
    axes.barh(range(len(labels)), np.nan_to_num(changes), height=0.6, tick_label=labels)
    axes.axvline(0, color=_GREY, linewidth=0.9)
    axes.invert_yaxis()
    axes.set_xlabel(f"change in {_words(name).lower()}")
    _format_numbers(axes, "x")


def _format_numbers(axes: "Axes", which: str) -> None:
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if which in (name, "both") and axis.get_scale() == "linear":
            axis.set_major_formatter(lambda value, _: f"{round(value, 12) + 0:,.10g}")


def _evenly(count: int, most: int) -> NDArray[np.int_]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _words(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
