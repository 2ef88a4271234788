"""exp and Φ without branches or library calls, so that a loop over them runs on vector registers."""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy.special import erfcx

vectorised = njit(
    cache=True,
    nogil=True,
    error_model="numpy",
    fastmath={"contract", "arcp", "nnan"},
    forceinline=True,
)

_TAYLOR = np.array([1 / math.factorial(k) for k in range(14)])


def _mills(y: Any) -> Any:
    """Φ(−x) exp(x²/2) (x + 4), which is smooth on −1 ≤ y ≤ 1 for y = (x − 4)/(x + 4)."""
    x = 4 * (1 + y) / (1 - y)
    return erfcx(x / math.sqrt(2)) * (x + 4) / 2


_MILLS = chebyshev.cheb2poly(chebyshev.chebinterpolate(_mills, 21))


@intrinsic
def _from_bits(_: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), build


@vectorised
def decay(x: float) -> float:
    """exp(x) for x ≤ 0, to a relative 1e-15 (1 + |x|). It levels off at exp(−700)."""
    x = x if x > -700.0 else -700.0
    power = np.int32(x * (1 / math.log(2)) - 0.5)
    r = x - power * math.log(2)
    even = odd = 0.0
    for k in range(6, -1, -1):
        even, odd = even * (r * r) + _TAYLOR[2 * k], odd * (r * r) + _TAYLOR[2 * k + 1]
    return float((even + odd * r) * _from_bits((np.int64(power) + 1023) << 52))


@vectorised
def below(x: float) -> float:
    """Φ(x), to a relative 1e-14 (1 + x²) for x > −37."""
    inverse = 1 / (abs(x) + 4)
    y = 1 - 8 * inverse
    even = odd = 0.0
    for k in range(10, -1, -1):
        even, odd = even * (y * y) + _MILLS[2 * k], odd * (y * y) + _MILLS[2 * k + 1]
    tail: float = (even + odd * y) * inverse * decay(-0.5 * x * x)
    return tail if x < 0 else 1 - tail
