"""An oil exporter under sanctions, who builds a shadow fleet to get round a ban or a price cap."""

from .formulations import declare_bilinear, declare_mcp, declare_nlp
from .market import OilMarket, solve_oil
from .parameters import OilParameters
from .plots import plot_trajectory

__all__ = [
    "OilMarket",
    "OilParameters",
    "declare_bilinear",
    "declare_mcp",
    "declare_nlp",
    "plot_trajectory",
    "solve_oil",
]
