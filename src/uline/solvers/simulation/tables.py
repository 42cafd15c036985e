"""A law's quantile function Q as straight pieces, from which a draw takes one multiplication and one addition.

A chance is measured from the nearer end of the law, so that both tails keep their digits. Its *key* is that distance,
taken negative in the upper half. The keys thus run from -1/2 (the median) through -0 (the greatest time) and +0 (the
least) to 1/2. Each piece is the least-squares line through Q, which keeps the piece's mean.

The cycle time is a convex function of each draw, with a slope from 0 to 1. So drawing X̃ from the table in place of X
moves it by at most the stop-loss distance, sup over t of |E (X̃ - t)⁺ - E (X - t)⁺|. As each piece keeps its mean, only
the piece that holds t adds to that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.model.laws import Law
from uline.numerics.arrays import Array

OCTAVES = 16  # of the grid, from the median to a chance of 2^-17. Rarer draws search the pieces
_LEAST_CHANCE = 2.0**-64  # that a point of the lattice resolves
_GRID_BITS = range(3, 8)  # the grid has 2^bits cells to an octave. At 7 bits the busy cells still fit the L2 cache
_STRAY = 2.0**-23  # relative: a chance's cell is found from its 24 leading bits
_SEARCH_COST = 50  # in draws from the grid
_MOST_SEARCHED = 2e-3  # of the draws, which then cost a tenth more
_MOST_EVEN_CELLS, _MOST_MULTIPLES = 4096, 16  # of a grid for readings, and of the rarest reading's chance that is tried
_MOST_PARTS = 64  # of a mixture. Each is evaluated at every step towards every quantile
_FINEST = 2e-8  # accuracy, over E |X - E X|. Pieces finer than the grid would make every draw a search
_MOST_REFINEMENTS = 40
_MOST_SPLITS = 8  # of a piece at one refinement

# Lobatto's rule on (0, 1), exact to degree 5. Its end nodes show a jump anywhere in a piece. They lie a little inside,
# so as to be on the right side of a jump at the piece's edge.
_INSIDE = 1e-9
_NODES = np.array([_INSIDE, (1 - 0.2**0.5) / 2, (1 + 0.2**0.5) / 2, 1 - _INSIDE])
_WEIGHTS = np.array([1, 5, 5, 1]) / 12
_STOP_LOSS = 0.25  # of a piece's width times its greatest residual. A parabola has 0.096; a jump at the middle, this
_CHANCE_ERROR = 2e-4  # the most that a table's cdf is off: a tenth of the least error of a sampled distribution

# Smooth laws meet `_CHANCE_ERROR` on these pieces, so a coarse table takes a single call of Q.
_PIECES_IN_OCTAVE = (8, 8, 8, 8, 4, 4, 2, 2, 2, 2, 1)
_FAR_EDGES = [0.0, *2.0 ** -np.array([14, 16, 18, 21, 24, 28, 32, 40])]
_NEAR_EDGES = [np.linspace(0.25, 0.5, count + 1) / 2**octave for octave, count in enumerate(_PIECES_IN_OCTAVE)]
_FIRST_EDGES = np.unique(np.outer([-1, 1], np.concatenate([_FAR_EDGES, *_NEAR_EDGES])))


class Polyline(NamedTuple):
    """Q(key) ≈ level + slope × (key - start), from each ascending start to the next."""

    starts: Array
    widths: Array
    levels: Array
    slopes: Array

    def sf(self, time: float) -> float:
        """The chance that a draw exceeds this time."""
        rises = self.slopes * self.widths
        above = np.clip(self.levels + rises - time, 0, np.maximum(rises, 0))
        return float(self.widths @ np.divide(above, rises, out=1.0 * (self.levels > time), where=rises > 0))


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """The pieces, and a grid that finds the piece of most draws without a search.

    Attributes
    ----------
    grid
        [cell, 2]: a and b of the line a + b d, with d the chance from the nearer end in units of 2^-32. They are NaN
        where a cell holds more than one piece. `draws.py` says how the cells are numbered.
    bits
        The grid has 2^bits cells to an octave of the chance. With 0 all cells are equally likely, as readings are.
    error
        The stop-loss distance from the law, apart from any difference of the means.
    """

    pieces: Polyline
    grid: Array
    bits: int
    error: float

    @cached_property
    def cost(self) -> float:
        """Of a draw, in draws from a grid that leaves as few to a search as most do."""
        if not self.bits:
            return 1.0
        lows, highs = _cell_keys(self.bits)
        return 1 + _SEARCH_COST * max(float((highs - lows) @ np.isnan(self.grid[:, 0])) - _MOST_SEARCHED, 0.0)


@lru_cache(maxsize=256)
def table_of(law: Law, accuracy: float) -> QuantileTable | None:
    """A table whose stop-loss distance from the law is within `accuracy`, as far as its grid allows.

    None if the law is too intricate for a table.
    """
    try:
        (values, weights), parts = law.pieces
    except LimitError:
        return None
    if len(parts) > _MOST_PARTS:
        return None
    if accuracy < _FINEST * law.sd:
        accuracy = max(accuracy, _FINEST * 2 * float(law.excess(law.mean)))
    pieces, error = _fit(law, accuracy)
    if not parts and (cells := _even_cells(weights)):
        grid = np.zeros((cells, 2))
        grid[:, 0] = np.repeat(values, np.rint(weights * cells).astype(int))
        return QuantileTable(pieces, grid, 0, float(np.ptp(values)) * 2.0**-31)  # the grid reads 31 bits of a chance
    return QuantileTable(pieces, *_grid(pieces, error), error)


@lru_cache(maxsize=256)
def flat_table(time: float) -> QuantileTable:
    """Of a constant."""
    pieces = Polyline(np.array([-0.5, 0.0]), np.full(2, 0.5), np.full(2, time), np.zeros(2))
    return QuantileTable(pieces, np.array([[time, 0.0]]), 0, 0.0)


@lru_cache(maxsize=256)
def on_one_grid(tables: tuple[QuantileTable, ...]) -> tuple[QuantileTable, ...]:
    """With grids of one shape, so that each copy can read another of them in one pass."""
    if len({(table.bits, len(table.grid)) for table in tables}) == 1:
        return tables
    bits = max(table.bits or _grid(table.pieces, table.error)[1] for table in tables)
    return tuple(
        table
        if table.bits == bits
        else QuantileTable(table.pieces, *_grid(table.pieces, table.error, [bits]), table.error)
        for table in tables
    )


def _corners(law: Law) -> Array:
    """The keys at which Q jumps or bends, where atoms and parts meet."""
    (values, weights), parts = law.pieces
    kinks = law.kinks()
    masses = np.zeros(len(kinks))
    masses[np.searchsorted(kinks, values)] = weights
    above = law.sf(kinks)
    below = np.cumsum(masses) + sum(weight * (1 - body.sf(kinks - shift)) for weight, shift, body in parts)
    keys = np.r_[-above, -above - masses, np.maximum(below - masses, 0), below]
    return keys[(np.abs(keys) <= 0.5 + _INSIDE) & (keys != 0)].clip(-0.5, 0.5)


def _fit(law: Law, accuracy: float) -> tuple[Polyline, float]:
    """Split the pieces until each is close enough to Q, in the stop-loss distance and in the chance."""
    edges = _FIRST_EDGES if law.pieces.parts else np.array([-0.5, 0.0, 0.5])
    if len(law.pieces.parts) != 1 or len(law.pieces.atoms.nodes):
        edges = np.union1d(edges, _corners(law))
    starts, ends = edges[:-1], edges[1:]
    kept = []
    for refinements_left in range(_MOST_REFINEMENTS, -1, -1):
        widths = ends - starts
        means, rises, residuals = _lines(law, starts, widths)
        errors = _STOP_LOSS * widths * residuals
        chance_errors = widths * residuals / np.maximum(rises, np.maximum(residuals, 1e-300))
        shrink = np.maximum(np.cbrt(errors / accuracy), np.sqrt(chance_errors / _CHANCE_ERROR))  # as for a smooth Q
        is_tiny = widths <= np.maximum(_LEAST_CHANCE, 1e-14 * np.abs(starts))
        is_done = (shrink <= 1) | is_tiny | (refinements_left == 0)
        kept.append(np.array([starts, widths, means - rises / 2, rises / widths, errors])[:, is_done])
        if is_done.all():
            break
        starts, ends = _split(starts[~is_done], ends[~is_done], shrink[~is_done])
    columns = np.concatenate(kept, axis=1)
    *pieces, errors = columns[:, np.argsort(columns[0])]
    return Polyline(*pieces), float(errors.max())


def _lines(law: Law, starts: Array, widths: Array) -> tuple[Array, Array, Array]:
    """For each piece: the mean of Q, the rise of its line from start to end, and the greatest residual."""
    chances = np.clip(np.abs(starts[:, None] + widths[:, None] * _NODES), _LEAST_CHANCE, 0.5)
    values, is_upper = np.empty(chances.shape), starts < 0
    values[is_upper], values[~is_upper] = law.isf(chances[is_upper]), law.ppf(chances[~is_upper])
    offsets = values - values[:, :1]  # so that an atom keeps its exact value
    means = values[:, 0] + offsets @ _WEIGHTS
    rises = offsets @ (12 * _WEIGHTS * (_NODES - 0.5))
    rises = np.minimum(np.maximum(rises, 0.0), 2 * means)  # no time is negative
    residuals = values - means[:, None] - rises[:, None] * (_NODES - 0.5)
    return means, rises, np.abs(residuals).max(axis=1)


def _split(starts: Array, ends: Array, shrink: Array) -> tuple[Array, Array]:
    """Each piece in about `shrink` equal parts. Their number is a power of two, so that they fall on the grid."""
    counts = 2 ** np.ceil(np.log2(np.minimum(shrink, _MOST_SPLITS))).astype(int)
    piece = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(piece)) - np.repeat(np.cumsum(counts) - counts, counts)
    steps = ((ends - starts) / counts)[piece]
    is_last = place == counts[piece] - 1
    return starts[piece] + place * steps, np.where(is_last, ends[piece], starts[piece] + (place + 1) * steps)


def _even_cells(weights: Array) -> int:
    """Into how many equally likely cells these chances fall, or 0 if into no small number."""
    for multiple in range(1, _MOST_MULTIPLES + 1):
        if multiple > _MOST_EVEN_CELLS * weights.min():
            break
        cells = round(multiple / weights.min())
        if np.abs(weights * cells - np.rint(weights * cells)).max() < 1e-12:
            return cells
    return 0


def _grid(pieces: Polyline, error: float, allowed: Sequence[int] = _GRID_BITS) -> tuple[Array, int]:
    """The coarsest grid that leaves few draws to a search, and its bits.

    A draw may stray just past the edge of its cell. So a cell is also searched if it ends at a jump of Q that would
    make this matter beside the table's `error`.
    """
    ends = np.append(pieces.starts[1:], 0.5)
    steps = np.abs(pieces.levels[1:] - (pieces.levels + pieces.slopes * pieces.widths)[:-1])
    jumps = ends[:-1][steps * _STRAY * np.abs(ends[:-1]) > error / len(ends)]
    for bits in allowed:
        lows, highs = _cell_keys(bits)
        piece = np.searchsorted(pieces.starts, lows, "right") - 1
        is_searched = ends[piece] < highs
        if len(jumps):
            stray = _STRAY * np.maximum(-lows, highs) + 2.0**-31
            is_searched |= np.searchsorted(jumps, lows - stray) < np.searchsorted(jumps, highs + stray)
        if (highs - lows) @ is_searched <= _MOST_SEARCHED:
            break

    per_unit = pieces.slopes[piece] * np.where(lows < 0, -(2.0**-32), 2.0**-32)
    at_end = pieces.levels[piece] - pieces.slopes[piece] * pieces.starts[piece] + per_unit / 2
    return np.where(is_searched[:, None], math.nan, np.column_stack([at_end, per_unit])), bits


@lru_cache
def _cell_keys(bits: int) -> tuple[Array, Array]:
    """The least and the greatest key of each cell. The lower and the upper half of the law take turns.

    The first two cells hold all that lies beyond the octaves. The last two are for a chance that rounds up to 1/2.
    """
    octave, step = np.divmod(np.arange((OCTAVES << bits) + 1), 1 << bits)
    edges = np.r_[0.0, (1 + step / 2**bits) * 2.0 ** (octave - OCTAVES - 1)]
    near, far = np.r_[edges[:-1], 0.5 - 2.0**-25], np.r_[edges[1:], 0.5]
    return np.column_stack([near, -far]).ravel(), np.column_stack([far, -near]).ravel()
