"""The figures of a forecast."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS = 30


def plotted_goods(goods: pd.DataFrame, outside_good: bool) -> pd.DataFrame:
    """The inside goods that most people consume. The outside good would dwarf them."""
    inside = goods[goods["good"] != "outside"] if outside_good else goods
    order = "observed_probability" if "observed_probability" in inside else "probability"
    return inside.sort_values(order, ascending=False, kind="stable").head(MOST_BARS)


def draw_goods(axes: "Axes", *, goods: pd.DataFrame, measure: str, label: str) -> None:
    """Observed against forecast `measure`, which is "probability" or "quantity"."""
    policy = f"baseline_{measure}" in goods
    series = {
        f"observed_{measure}": ("Observed", "0.6"),
        f"baseline_{measure}": ("Forecast, baseline", "C0"),
        measure: ("Forecast, policy", "C1") if policy else ("Forecast", "C0"),
    }
    present = [column for column in series if column in goods]
    rows, height = np.arange(len(goods)), 0.8 / len(present)
    for place, column in enumerate(present):
        name, colour = series[column]
        axes.barh(
            rows - 0.4 + (place + 0.5) * height, goods[column], height, label=name, color=colour
        )
    axes.set_yticks(rows, list(goods["good"]), parse_math=False)
    axes.set_ylim(len(goods) - 0.5, -0.5)
    axes.set_xlabel(label)
    axes.legend()


def draw_bundles(axes: "Axes", *, bundles: pd.DataFrame) -> None:
    rows = np.arange(len(bundles))
    axes.barh(rows, bundles["probability"])
    axes.set_yticks(rows, list(bundles["bundle"]), parse_math=False)
    axes.set_ylim(len(bundles) - 0.5, -0.5)
    axes.set_xlabel("Probability")


def draw_welfare(axes: "Axes", *, welfare: pd.DataFrame) -> None:
    values = welfare["compensating_variation"]
    axes.hist(values[np.isfinite(values)], bins=40)
    axes.set_xlabel("Compensating variation")
    axes.set_ylabel("People")
