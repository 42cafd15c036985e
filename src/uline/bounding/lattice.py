"""Sums and differences of independent times, on a lattice.

Every time is spread over the nodes near it so that its mean is kept. That adds a variance which is a fixed multiple
of step², wherever the time falls between two nodes, so results can be extrapolated in the step: see `refinement`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from uline.bounding.work import Work
from uline.model.laws import Continuous, Law, Part
from uline.numerics.arrays import Array
from uline.numerics.common_unit import common_unit

TAIL = 1e-15  # the chance beyond which a time is taken to end
TRIMMED = 1e-14  # mass that is folded into each end after a convolution; an FFT's noise lies below it
_DIRECT = 200_000  # products up to which a plain convolution beats an FFT
_ON_NODE = 1e-9  # of a step

Signed = tuple[Sequence[Law], Sequence[Law]]  # times that are added, and times that are subtracted


class Masses(NamedTuple):
    """A time that is ``start + j * step`` with chance ``chances[j]``.

    `cut_above` and `cut_below` are the mean amounts that capping took from the added and the subtracted times.
    """

    start: float
    chances: Array
    cut_above: float = 0.0
    cut_below: float = 0.0


class SumLattice:
    """Puts several signed sums on a lattice, sharing the work on the terms that they have in common.

    Parameters
    ----------
    sums
        The signed sums. Two that differ in one place share all but a logarithmic number of convolutions.
    caps
        Where the added and the subtracted times are cut off.
    aligned
        Whether every step will be such that the atoms fall on nodes. They are then left as they are.
    work
        Is charged for every array before it is made, and raises `LimitError` when that is too much.
    wide
        Continuous times that reach beyond this are taken to cover many cells. By default, those that are cut off.
    """

    def __init__(
        self, sums: Sequence[Signed], caps: tuple[float, float], aligned: bool, work: Work, wide: float = math.inf
    ) -> None:
        self._caps, self.aligned, self._work, self._wide = caps, aligned, work, wide
        self._laws: list[Law] = []
        by_value: dict[Law, int] = {}
        by_identity: dict[int, int] = {}  # hashing a law by value is slow

        def number(law: Law) -> int:
            if id(law) not in by_identity:
                by_identity[id(law)] = by_value.setdefault(law, len(self._laws))
                if len(by_value) > len(self._laws):
                    self._laws.append(law)
            return by_identity[id(law)]

        self._sums = [(tuple(map(number, plus)), tuple(map(number, minus))) for plus, minus in sums]
        bodies = {part.body for term in _terms(self._laws) for part in term.pieces.parts}
        self._spans = {body: body.span(TAIL) for body in bodies}

    def at(self, step: float, atoms_alone: bool = False) -> list[Masses]:
        """Each sum on a lattice of this step. With `atoms_alone`, its law given that every term takes an atom."""
        known: dict[tuple[tuple[int, ...], float], Masses] = {}

        def total(numbers: tuple[int, ...], cap: float) -> Masses:
            if (numbers, cap) not in known:
                if len(numbers) > 1:
                    half = len(numbers) // 2
                    masses = self._add(total(numbers[:half], cap), total(numbers[half:], cap), step)
                else:
                    masses = _NOTHING
                    for term in _terms(self._laws[number] for number in numbers):
                        masses = self._add(masses, self._project(term, cap, step, atoms_alone), step)
                known[numbers, cap] = masses
            return known[numbers, cap]

        differences = {}
        for plus, minus in dict.fromkeys(self._sums):
            start, chances, cut, _ = total(minus, self._caps[1])
            negated = Masses(-start - (len(chances) - 1) * step, chances[::-1], 0.0, cut)
            differences[plus, minus] = self._add(total(plus, self._caps[0]), negated, step)
        return [differences[key] for key in self._sums]

    def _project(self, law: Law, cap: float, step: float, atoms_alone: bool) -> Masses:
        if law.is_constant:
            return Masses(law.mean, _NOTHING.chances)
        (values, weights), parts = law.pieces
        if atoms_alone:
            weights, parts = weights / weights.sum(), ()
        origin = values[0] if len(values) else min(shift + self._spans[body][0] for _, shift, body in parts)
        cut, blocks = 0.0, []
        if len(values):
            top = origin + step * math.ceil((cap - origin) / step) if self.aligned else cap
            cut += float(weights @ np.maximum(values - top, 0))
            blocks.append(self._spread((np.minimum(values, top) - origin) / step, weights))
        for part in parts:
            first, chances, beyond = self._project_body(part, origin, cap, step)
            cut += part.weight * beyond
            blocks.append((first, part.weight * chances))
        first, chances = blocks[0]
        if len(blocks) > 1:
            first = min(start for start, _ in blocks)
            count = max(start + len(block) for start, block in blocks) - first
            self._work.claim(count, paid=sum(len(block) for _, block in blocks))
            chances = np.zeros(count)
            for start, block in blocks:
                chances[start - first : start - first + len(block)] += block
        return Masses(origin + first * step, chances, cut)

    def _project_body(self, part: Part, origin: float, cap: float, step: float) -> tuple[int, Array, float]:
        """Share each cell's mass between its two ends, and top the added variance up to step² / 4."""
        _, shift, body = part
        low, high = self._spans[body]
        first = math.floor((min(shift + low, cap) - origin) / step)
        last = max(math.ceil((min(shift + high, cap) - origin) / step), first + 1)
        self._work.claim(last + 1 - first)
        nodes = origin - shift + step * np.arange(first, last + 1)
        excess = body.excess(np.minimum(nodes, cap - shift))
        above = np.empty(len(nodes) + 1)  # the mean of sf over each cell
        above[0], above[1:-1], above[-1] = 1.0, (excess[:-1] - excess[1:]) / step, 0.0
        chances = above[:-1] - above[1:]
        if shift + high > min(cap, self._wide):  # over many cells, the added variance is step² / 6
            return first, chances, float(excess[-1])
        added = (float(chances @ (nodes - body.mean) ** 2) - _variance(body)) / step**2
        side = min(max(0.25 - added, 0.0), 0.25) / 2
        return first - 1, np.convolve(chances, (side, 1 - 2 * side, side)), 0.0

    def _spread(self, places: Array, weights: Array) -> tuple[int, Array]:
        """Atoms onto nodes. A cubic B-spline adds a variance of step² / 3, and no skew, wherever they lie."""
        self._work.claim(float(np.ptp(places)) + 1)
        if self.aligned:
            nodes = np.rint(places).astype(np.int64)
            return int(nodes.min()), np.bincount(nodes - nodes.min(), weights).astype(float)
        below = np.floor(places)
        shares = cubic_shares(places - below) * weights
        nodes = (below - below.min()).astype(np.int64) + np.arange(4)[:, None]
        return int(below.min()) - 1, np.bincount(nodes.ravel(), shares.ravel()).astype(float)

    def _add(self, one: Masses, other: Masses, step: float) -> Masses:
        start, cuts = one.start + other.start, (one.cut_above + other.cut_above, one.cut_below + other.cut_below)
        left, right = one.chances, other.chances
        if len(left) == 1 or len(right) == 1:
            return Masses(start, right if len(left) == 1 else left, *cuts)
        count = len(left) + len(right) - 1
        self._work.claim(count)
        if len(left) * len(right) <= _DIRECT:
            chances = np.convolve(left, right)
        else:  # as scipy.signal.fftconvolve, whose import would add half a second to every command
            from scipy import fft

            size = fft.next_fast_len(count, real=True)
            chances = fft.irfft(fft.rfft(left, size) * fft.rfft(right, size), size)[:count]
        rising, falling = chances.cumsum(), chances[::-1].cumsum()
        front, back = int((rising > TRIMMED).argmax()), int((falling > TRIMMED).argmax())
        kept = chances[front : count - back]
        kept[0], kept[-1] = rising[front], falling[back]
        return Masses(start + front * step, kept / kept.sum(), *cuts)


_NOTHING = Masses(0.0, np.ones(1))


def on_nodes(masses: Masses, step: float, aligned: bool) -> tuple[int, Array]:
    """The same time on the nodes 0, ±step, ...: the first node's number, and the chances."""
    place = masses.start / step
    if aligned:
        return round(place), masses.chances
    return math.floor(place) - 1, np.convolve(masses.chances, cubic_shares(place % 1))


def cubic_shares(part: Any) -> Array:
    """A cubic B-spline's weights on the nodes -1, 0, 1 and 2, for a point this `part` of the way from 0 to 1."""
    u, v = part, 1 - part
    return np.array([v**3, 4 - 6 * u**2 + 3 * u**3, 4 - 6 * v**2 + 3 * v**3, u**3]) / 6


def _variance(body: Continuous) -> float:
    if isinstance(body, Law):
        return body.var
    nodes, weights = body.quadrature()  # a sum inside a mixture
    return float(weights @ (nodes - body.mean) ** 2)


def count_terms(sums: Sequence[Signed]) -> int:
    """The times in all these sums."""
    return sum(len(plus) + len(minus) for plus, minus in sums)


def _terms(laws: Iterable[Law]) -> list[Law]:
    return [term for law in laws for term in law.terms]


def has_atoms(laws: Iterable[Law]) -> bool:
    """Whether the sum of these times takes some value with a positive chance."""
    return all(len(term.pieces.atoms.nodes) for term in _terms(laws))


def only_atoms(laws: Iterable[Law]) -> bool:
    """Whether the sum of these times takes finitely many values."""
    return not any(term.pieces.parts for term in _terms(laws))


def unit_of_atoms(sums: Sequence[Signed], finest: float, from_zero: bool) -> float | None:
    """The widest step that puts all atoms on nodes: infinite if any step does, None if it is below `finest`.

    With `from_zero` the nodes must include 0; otherwise each sum has its own.
    """
    laws = {id(law): law for plus, minus in sums for law in (*plus, *minus)}
    atoms = {key: [term.pieces.atoms.nodes for term in law.terms] for key, law in laws.items()}
    lengths = [nodes[1:] - nodes[:1] for terms in atoms.values() for nodes in terms]
    if from_zero:
        if not has_atoms(laws.values()):
            return None
        least = {key: sum(nodes[0] for nodes in terms) for key, terms in atoms.items()}
        shifts = [math.fsum([least[id(a)] for a in plus] + [-least[id(b)] for b in minus]) for plus, minus in sums]
        lengths.append(np.abs(shifts))
    spans = np.concatenate([np.zeros(0), *lengths])
    spans = spans[spans > _ON_NODE * finest]
    return common_unit(spans, int(spans.max() / finest)) if len(spans) else math.inf
