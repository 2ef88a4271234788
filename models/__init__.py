"""The model families, a subpackage each: tables in, tables out. Here is what they share."""

from .controls import Program
from .draws import Draws, Workers
from .fit import Estimate, Estimation, Fit
from .inputs import InputError
from .outcome import Outcome

__all__ = ["Draws", "Estimate", "Estimation", "Fit", "InputError", "Outcome", "Program", "Workers"]
