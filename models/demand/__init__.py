"""Multiple discrete-continuous demand: estimate it, forecast it, and value a policy."""

from ..fit import Estimation, Fit
from .bundles import bundle_probabilities
from .estimation import estimate, from_coefficients, with_coefficients
from .forecasting import forecast, simulate
from .formulation import declare_consumer
from .nlp import ConsumerProblem
from .policy import Policy
from .specification import DemandDraws, Specification
from .wide import Wide, to_long

__all__ = [
    "ConsumerProblem",
    "DemandDraws",
    "Estimation",
    "Fit",
    "Policy",
    "Specification",
    "Wide",
    "bundle_probabilities",
    "declare_consumer",
    "estimate",
    "forecast",
    "from_coefficients",
    "simulate",
    "to_long",
    "with_coefficients",
]
