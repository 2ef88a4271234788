"""The model families, a subpackage each: tables in, tables out. Here is what they share."""

from .draws import Draws, Workers
from .inputs import InputError
from .outcome import Outcome

__all__ = ["Draws", "InputError", "Outcome", "Workers"]
