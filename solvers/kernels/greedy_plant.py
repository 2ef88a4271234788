"""One plant's greedy solve, given the contracts' multipliers.

Here everything is per unit of heat: an offer's base cost is a = c/h, its span g = γh, and the
plant buys the heat x = g·[(1 + e/a)^(1/α) − 1] of it when its margin e = λ + Σ μ w/h − a is above 0.

Margins are carried along and updated by differences, not recomputed from λ and μ. Those can be
1e30 times a small plant's costs and cancel, which would leave none of the margin's digits.
"""

import math
from typing import NamedTuple

from numba.extending import register_jitable

from ..backend import Indices, Mask, Vector
from .greedy_problem import Matrix

# Inner functions allocate nothing, so they can do without counting references to arrays.
inner = register_jitable(_nrt=False, error_model="numpy")

# Over a change of less than this share of its margin, a purchase is linear to within rounding.
_SMALL = 1e-7


class Supply(NamedTuple):
    """A problem per unit of heat. An offer meets the requirement alone at the margin a·`alone`."""

    starts: Indices
    requirement: Vector
    base: Vector
    span: Vector
    alone: Vector
    linear: Mask
    loads: Matrix
    lower: Vector
    upper: Vector
    alpha: float
    exact: bool


class Point(NamedTuple):
    """`prices` holds the margins, λ and μ; `bought` is x, and `slopes` dx/de."""

    prices: Vector
    bought: Vector
    slopes: Vector


@inner
def _purchase(margin: float, base: float, span: float, alpha: float) -> tuple[float, float]:
    """x and dx/de at a margin of at least 0."""
    ratio = margin / base
    power = (math.log(1.0 + ratio) if ratio > 0.1 else math.log1p(ratio)) / alpha
    bought = span * (math.exp(min(power, 200.0)) - 1.0 if power > 0.1 else math.expm1(power))
    return bought, (bought + span) / (alpha * (base + margin))


@inner
def _stepped(price: float, change: float) -> float:
    """A price that a step takes to 0 lands exactly on it."""
    return price + change if abs(price + change) > 1e-15 * abs(price) else 0.0


@inner
def move(supply: Supply, old: Point, new: Point, direction: Vector, length: float) -> None:
    """Step from `old` along `direction`, then shift each λ until its plant meets its requirement.

    Each shift is the greedy closed form for the offers now bought, which is exact when no contract
    prices them, kept inside a bracket. The requirement's gap is summed from the changes in x, so
    that a large offer's rounding does not land on a small one.
    """
    prices, bought, slopes = new
    offers, alpha = supply.base.size, supply.alpha
    for j in range(offers, prices.size):
        prices[j] = _stepped(old.prices[j], length * direction[j])
    for i in range(supply.requirement.size):
        first, last, need = supply.starts[i], supply.starts[i + 1], supply.requirement[i]
        low, high, gap = -math.inf, math.inf, 0.0
        shift = 0.0 if supply.exact else max(0.0, -prices[offers + i])
        source, along = old, length
        for attempt in range(300):
            prices[offers + i] += shift
            total = slope = spans = moved = 0.0
            top, room, near = -math.inf, math.inf, math.inf
            for j in range(first, last):
                change = along * direction[j] + shift
                margin = _stepped(source.prices[j], change)
                before, rate = source.bought[j], source.slopes[j]
                if margin < 0.0:
                    now = rate = 0.0
                    gap += before
                    near = min(near, -margin)
                else:
                    if abs(change) < _SMALL * margin and rate > 0.0:
                        now = before + rate * change
                        gap -= rate * change
                    else:
                        power = 1.0 if supply.linear[j] else alpha
                        now, rate = _purchase(margin, supply.base[j], supply.span[j], power)
                        gap -= now - before
                    total, slope, spans = total + now, slope + rate, spans + supply.span[j]
                    near = min(near, _SMALL * margin)
                prices[j], bought[j], slopes[j] = margin, now, rate
                moved += abs(now - before)
                top, room = max(top, margin), min(room, supply.base[j] * supply.alone[j] - margin)
            source, along = new, 0.0
            if not abs(need - total - gap) <= 1e-14 * need:
                gap = need - total
            floor = -math.inf if supply.exact else -prices[offers + i]
            if (abs(gap) <= 2e-15 * min(moved, need) and slope > 0.0) or (
                gap < 0.0 and floor == 0.0
            ):
                break
            shift = gap / slope
            if abs(shift) < near and shift >= floor:
                prices[offers + i] += shift
                for j in range(first, last):
                    prices[j] += shift
                    bought[j] += shift * slopes[j]
                break
            growth = gap / (total + spans)
            if abs(growth) > 1e-6:
                shift *= ((1.0 + growth) ** alpha - 1.0) / (alpha * growth)
            low, high = (0.0, high) if gap >= 0.0 else (low, 0.0)
            shift = max(_guarded(shift, max(low, -top), high, room, attempt), floor)
            # The bracket is widened by what the shift may round off.
            low, high = low - shift - 1e-15 * abs(shift), high - shift + 1e-15 * abs(shift)


@inner
def _guarded(shift: float, low: float, high: float, room: float, attempt: int) -> float:
    """`shift`, if it is in the bracket. At `room` one offer would meet the requirement alone."""
    if room <= high and not shift < room and attempt < 30:
        return room
    high = min(high, room)
    if low <= shift <= high and (attempt < 30 or attempt % 2 == 0):
        return shift
    return 0.5 * (low + high)
