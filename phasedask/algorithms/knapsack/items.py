"""Checks a knapsack's items, and makes the problem as small as can be told before any state."""

import math
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from phasedask.errors import InputError, bad_element
from phasedask.framework.weights import is_real
from phasedask.inputs import arrays, checks
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array

_ROUNDING = 1e-12  # far more than a few operations on floats can lose


class Problem(NamedTuple):
    """The items that may be worth packing, from the lightest."""

    weights: Array
    values: Array  # whole numbers
    positions: Array
    best: int  # the item that is worth most for its weight
    capacity: int
    set_aside: dict[int, int]  # by position: copies that are packed besides
    reduced: bool  # whether dominance, periodicity and bounds may be used

    @property
    def may_overflow(self) -> bool:
        """Whether a state could pass int64, if items could be cut."""
        best = slice(self.best, self.best + 1)
        return self.capacity * int(self.values[best].sum()) > INT64_MAX * int(
            self.weights[best].sum()
        )

    def core(self) -> "Problem":
        """The few items that lose least. Their best packing is seldom far from the best of all."""
        losses = self._losses()
        return self._only(np.argpartition(losses, len(losses) // 16)[: len(losses) // 16])

    def able_to_reach(self, value: int) -> "Problem":
        """Without the items that lose too much to be in a packing of this value."""
        ceiling = self.capacity * self._rate()
        return self._only(np.flatnonzero(self._losses() <= ceiling * (1 + _ROUNDING) - value))

    def _rate(self) -> float:
        return int(self.values[self.best]) / int(self.weights[self.best])

    def _losses(self) -> Array:
        """How much less each item is worth than its weight of the best one."""
        return self.weights * self._rate() - self.values

    def _only(self, items: Array) -> "Problem":
        items = np.union1d(items, [self.best])
        weights, values, positions = (column[items] for column in self[:3])
        best = int(items.searchsorted(self.best))
        return self._replace(weights=weights, values=values, positions=positions, best=best)


def checked_weights(weights: Any, name: str) -> Array:
    given = arrays.vector(weights, name, times=False)
    is_bad = given < 1
    if given.dtype.kind not in "biu":
        with np.errstate(invalid="ignore"):
            arrays.refuse_where(given == math.inf, given, name, "which is not finite")
            is_bad |= np.maximum(given, 1) % 1 != 0
    arrays.refuse_where(is_bad, given, name, "not a whole number from 1 up")
    if not np.can_cast(given.dtype, np.int64):
        too_heavy = given >= (np.float64(2**63) if given.dtype.kind == "f" else 2**63)
        arrays.refuse_where(too_heavy, given, name, "which is past int64")
    return given.astype(np.int64)


def checked_capacity(capacity: Any) -> int:
    if isinstance(capacity, Real) and not isinstance(capacity, bool):
        capacity = int(capacity) if 0 <= capacity < math.inf and capacity % 1 == 0 else capacity  # type: ignore[operator, call-overload]
    capacity = checks.whole_number(capacity, "capacity", least=0)
    if capacity > INT64_MAX:
        raise InputError(f"capacity is {capacity}, which is past int64")
    return capacity


def too_valuable(position: int, values: Array) -> InputError:
    limit = "the largest float" if is_real(values) else "int64"
    return bad_element("values", position, f"takes the total past {limit}")


def candidates(weights: Array, values: Array, capacity: int, reduce: bool) -> Array:
    """The positions of the items that may be worth packing, from the lightest."""
    is_of_use = (values > 0) & (weights <= capacity)
    if reduce and capacity < len(weights):  # then weights repeat, and this is quicker than sorting
        rows, most = np.minimum(weights, capacity + 1), np.zeros(capacity + 2, values.dtype)
        np.maximum.at(most, rows, values)
        is_of_use &= values == most[rows]
    positions = np.flatnonzero(is_of_use)
    positions = positions[np.lexsort((-values[positions], weights[positions]))]
    if reduce:  # an item is of no use unless it is worth more than every lighter one
        most = np.maximum.accumulate(values[positions])
        positions = positions[np.diff(most, prepend=0) > 0]
    return positions


def problem_of(weights: Array, values: Array, capacity: int, reduce: bool) -> Problem:
    positions = candidates(weights, values, capacity, reduce)
    if len(positions) == 0:
        return Problem(positions, positions, positions, 0, 0, {}, reduce)
    light, worth = weights[positions], values[positions]
    best, set_aside = _most_efficient(light, worth), {}
    if reduce:
        unit = int(np.gcd.reduce(light))
        light, capacity = light // unit, capacity // unit
        copies = max(capacity - _weight_of_others(light, worth, best), 0) // int(light[best])
        # One copy stays, so that the best item still fits.
        copies = min(copies, capacity // int(light[best]) - 1)
        set_aside, capacity = {int(positions[best]): copies}, capacity - copies * int(light[best])
        fitting = light.searchsorted(capacity, "right")
        light, worth, positions = light[:fitting], worth[:fitting], positions[:fitting]
    ceiling = Fraction(worth[best].item()) * capacity / int(light[best])
    if is_real(values):
        worth = _in_fixed_point(worth, ceiling)
        best = _most_efficient(light, worth)  # rounding may break a tie the other way
    elif capacity // int(light[best]) * int(worth[best]) > INT64_MAX:
        raise too_valuable(positions[best], values)
    return Problem(light, worth, positions, best, capacity, set_aside, reduce)


def _most_efficient(weights: Array, values: Array) -> int:
    """Exactly; and the lightest of several."""
    ratios = values / values.max() / weights
    close = np.flatnonzero(ratios >= ratios.max() * (1 - _ROUNDING)).tolist()
    return max(close, key=lambda item: Fraction(values[item].item()) / int(weights[item]))


def _weight_of_others(weights: Array, values: Array, best: int) -> int:
    """The most that all other items weigh, in a best packing with the most of the best item."""
    if len(weights) == 1:
        return 0
    others = np.delete(np.arange(len(weights)), best)
    # Among as many items as the best one weighs, some weigh a multiple of it, and can be replaced.
    by_count = (int(weights[best]) - 1) * int(weights[others[-1]])
    # Together they may lose no more, against the best item's rate, than a packing of it alone.
    second = others[_most_efficient(weights[others], values[others])]
    rate, lower = (Fraction(values[i].item()) / int(weights[i]) for i in (best, second))
    if lower == rate:
        return by_count
    return min(by_count, int(rate * (int(weights[best]) - 1) / (rate - lower)))


def _in_fixed_point(values: Array, ceiling: Fraction) -> Array:
    """Sums of floats depend on their order, and so would depend on the runner."""
    magnitude = ceiling.numerator.bit_length() - ceiling.denominator.bit_length() + 1
    return np.maximum(np.rint(np.ldexp(values, 62 - magnitude)), 1).astype(np.int64)
