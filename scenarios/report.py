"""The self-contained report.html."""

import base64
import io
from collections.abc import Iterable
from html import escape

from ..models.outcome import Outcome
from .families.base import Plot
from .scenario import Scenario


def render_report(scenario: Scenario, outcome: Outcome, plots: Iterable[Plot]) -> str:
    from matplotlib.figure import Figure

    parts = [f'<!doctype html><meta charset="utf-8"><h1>{escape(scenario.name)}</h1>']
    for plot in plots:
        figure, image = Figure((8.8, plot.height), layout="constrained"), io.BytesIO()
        plot.draw(figure.add_subplot())
        figure.savefig(image, format="png")
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        parts.append(f'<h2>{escape(plot.title)}</h2><img src="{source}">')
    parts += [table.head(50).to_html(index=False) for table in outcome.tables.values()]
    return "\n".join(parts)
