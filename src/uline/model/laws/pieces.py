"""A law taken apart into atoms and continuous parts, and its quantile function."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import InputError
from uline.model.laws.continuous import Continuous
from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule
from uline.numerics.roots import falling_inverse

_SUM_ROUNDING = 2.0**-50  # relative. Eight chances of 0.1 reach 0.8, though their sum in floats is less


class Part(NamedTuple):
    """With chance `weight`, the time is `shift` plus a draw from `body`."""

    weight: float
    shift: float
    body: Continuous


class Pieces(NamedTuple):
    """A law taken apart into atoms and shifted continuous parts. All the weights add up to 1."""

    atoms: Rule  # ascending values, and their chances
    parts: tuple[Part, ...]


def quantiles(pieces: Pieces, chance: ArrayLike, upper: bool) -> Any:
    """The least times t with P(T > t) ≤ chance if `upper`, and otherwise with P(T ≤ t) ≥ chance.

    Each is found from the nearer end of the law, where its chance has all its digits.
    """
    chances = np.asarray(chance, float)
    if not np.all((chances >= 0) & (chances <= 1)):
        raise InputError(f"a quantile needs a probability from 0 to 1, not {chance!r}.")
    is_near, times = chances <= 0.5, np.empty(chances.shape)
    for own, from_top, chosen in ((chances, upper, is_near), (1 - chances, not upper, ~is_near)):
        if chosen.any():
            times[chosen] = _from_one_end(pieces, own[chosen], from_top)
    return times[()]


def _from_one_end(pieces: Pieces, chances: Array, upper: bool) -> Array:
    """Pass the atoms that lie wholly within each chance. The continuous parts supply the rest, up to the next atom."""
    (values, weights), parts = pieces
    if not len(values):
        return _of_parts(parts, chances, upper)
    order = slice(None, None, -1 if upper else 1)
    values, passed = values[order], np.r_[0.0, np.cumsum(weights[order])]
    above = sum(weight * body.sf(values - shift) for weight, shift, body in parts)
    through = passed[1:] + (above if upper else np.maximum(sum(part.weight for part in parts) - above, 0))
    if upper:
        count = np.searchsorted(through, chances * (1 + _SUM_ROUNDING), "right")
    else:
        count = np.searchsorted(through, chances * (1 - _SUM_ROUNDING), "left")
    if not parts:
        return values[np.minimum(count, len(values) - 1)]

    times = np.r_[values, -np.inf if upper else np.inf][count]
    before_atom = chances <= np.r_[through - weights[order], 1.0][count]
    between = _of_parts(parts, np.maximum(chances - passed[count], 0)[before_atom], upper)
    times[before_atom] = (np.maximum if upper else np.minimum)(between, times[before_atom])
    return times


def _of_parts(parts: Sequence[Part], chances: Array, upper: bool) -> Array:
    """The times beyond which, seen from the middle, the continuous parts have these chances."""
    mass = sum(part.weight for part in parts)
    ends = [shift + end for _, shift, body in parts for end in body.support]
    near, far = (max(ends), min(ends)) if upper else (min(ends), max(ends))
    times, inside = np.where(chances > 0, far, near), (chances > 0) & (chances < mass)
    if len(parts) == 1:
        times[inside] = parts[0].shift + parts[0].body._quantiles(chances[inside] / mass, upper)
    elif inside.any():
        times[inside] = falling_inverse(
            lambda at: sum(weight * body.sf(at - shift) for weight, shift, body in parts),
            lambda at: sum(weight * body.pdf(at - shift) for weight, shift, body in parts),
            chances[inside] if upper else mass - chances[inside],
            np.unique(np.concatenate([shift + body.brackets() for _, shift, body in parts])),
        )
    return times
