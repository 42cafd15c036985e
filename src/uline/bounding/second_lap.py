"""The mean of the second lap after start-up, for any law, on a lattice.

Let u_k be the time since machine k was started when the worker reaches it in the second lap. The wait there is
max(I_k - u_k, 0), and

    u_{k+1} = max(u_k, I_k) + e_k - d_k,    e_k = S_k + R_k of the second lap,    d_k = R_k + S_{k+1} of the first.

That would be a random walk on a line, but that it starts from u_1 = Σ d_k (d_K is R_K alone). Write this condition
as a Fourier series, the mean of exp(iω(u_1 - Σ d_k)) over the frequencies ω. Then each frequency is such a walk,
from the start exp(iω u), with exp(-iω d) laid on each step's law. A few dozen frequencies are usually enough.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uline.bounding.lattice import Masses, Signed, SumLattice, on_nodes
from uline.bounding.maximum import RARE
from uline.bounding.refinement import ROUNDING, Estimate, Ranges, plan, refine
from uline.bounding.tours import TourTimes
from uline.bounding.work import Work
from uline.errors import LimitError
from uline.model import Law
from uline.numerics.arrays import Array

TOL = 1e-7  # relative to the cycle time
_POINTS = 8e6  # the budget of work: nodes times frequencies, over all machines and steps
_POINTS_PER_MACHINE = 5e5  # beyond this, the step is not halved any further
_FIRST_LEVELS = 15  # the work of the levels that every refinement takes, over that of the first
_TAIL = 1e-10  # of the first lap's length, beyond the Fourier series' period
_FEWEST_FREQUENCIES = 16  # they grow by half until the series has settled
_OVERLAP = 1e-5  # relative: what a lower cap may cost. A Pareto law's is then some tens of means, which a lattice spans
_CAP_RATIO, _CAPS_TRIED = 2**-0.5, 40  # from one lower cap to the next, and their number: down to a millionth
_CEILINGS = 2  # of work that it may take, since each longer series repeats the shorter


def second_lap_waits(tour: TourTimes, scale: float) -> Estimate:
    """E max(0, Y_1, ..., Y_K) with the Y_k as dependent as they are. Raises `LimitError` beyond the budget."""
    Work(_CEILINGS).claim_terms(2 * len(tour) ** 2)
    ranges, runs = Ranges(RARE), [station.processing for station in tour.stations]
    rests = np.array([ranges.likely(tour.y(k)[1]) for k in range(len(tour))])
    shortest, longest = rests[:, 0].min(), rests[:, 1].max()
    cap = max(longest, *(ranges.likely([law])[1] for law in runs))

    found = []
    with suppress(LimitError):
        found.append(_capped_at(cap, tour, scale, shortest, longest))
    if not found or found[0].error > _OVERLAP * scale:  # a heavy tail makes that lattice too coarse for the bulk
        for lower_cap, overlap in _lower_cap(runs, cap, shortest, longest, _OVERLAP * scale):
            with suppress(LimitError):
                value, error = _capped_at(lower_cap, tour, scale, shortest, longest)
                found.append(Estimate(value, error + overlap))
    if not found:
        raise LimitError("its lattice would be too large, or does not resolve the times")
    return min(found, key=lambda estimate: estimate.error)


def _lower_cap(
    runs: Sequence[Law], cap: float, shortest: float, longest: float, most: float
) -> list[tuple[float, float]]:
    """The least cap, at half of this or below, that moves the mean by at most `most`, and by how much. Or none.

    What lies beyond a cap counts in full, which is wrong only where two runs are long at once. With t the cap less the
    range of the handwork, the error is at most Σ_{j ≠ k} P(I_k > t) E (I_j - t)⁺.
    """
    caps = cap * _CAP_RATIO ** np.arange(2, _CAPS_TRIED)
    if not len(caps := caps[caps >= longest]):
        return []
    times = caps - (longest - shortest)
    of_laws = {law: (law.sf(times), law.excess(times)) for law in set(runs)}
    chances, excesses = np.transpose([of_laws[law] for law in runs], (1, 0, 2))
    overlaps = np.sum((chances.sum(axis=0) - chances) * excesses, axis=0)
    return [(float(caps[place]), float(overlaps[place])) for place in np.flatnonzero(overlaps <= most)[-1:]]


def _capped_at(cap: float, tour: TourTimes, scale: float, shortest: float, longest: float) -> Estimate:
    """With the runs followed up to `cap`. The handwork between two visits takes from `shortest` to `longest`."""
    size, work = len(tour), Work(_CEILINGS)
    work.claim_terms(2 * size**2)
    processing, operations, walks = zip(*tour.stations, strict=True)
    low, high = shortest - (longest - shortest) / 4, cap + (longest - shortest) / 4
    first, with_atoms, aligned, exact = plan([tour.y(k) for k in range(size)], 3 * (high - low), _POINTS / 16, True)

    added = [
        *([law] for law in processing),
        *zip(operations, walks, strict=True),
        *zip(walks, operations[1:], strict=False),
        walks[-1:],
        (*walks, *operations[1:]),
    ]
    sums: list[Signed] = [(laws, ()) for laws in added]
    lattice = SumLattice(sums, (cap + (longest - shortest), 0.0), aligned, work)
    frequencies, left_out = _FEWEST_FREQUENCIES, 0.0

    def evaluate(shrink: float) -> Array:
        nonlocal frequencies, left_out
        step, masses = first * shrink, lattice.at(first * shrink)
        margin = 0 if aligned else 3 * step * (2 * size) ** 0.5  # what the lattice adds to the range
        window = low - margin, high + margin
        nodes = size * (window[1] - window[0]) / step + sum(len(each.chances) for each in masses[size:])
        ahead = _FIRST_LEVELS if shrink == 1 and not exact else 1
        while nodes * frequencies * ahead <= 2 * _POINTS:
            work.spend(nodes * min(frequencies, len(masses[-1].chances) // 2 + 1))
            terms, whole = _terms(masses, step, aligned, window, frequencies)
            left_out = 0.0 if whole else 2 * float(np.abs(terms[-len(terms) // 4 :]).sum())
            if left_out <= TOL * scale / 30:
                return np.array([terms.real.sum() + sum(each.cut_above for each in masses[:size])])
            frequencies += frequencies // 2
        raise LimitError("its lattice would be too large")

    points = min(_POINTS_PER_MACHINE * size, _POINTS)
    value, error = (evaluate(1.0), 0.0) if exact else refine(evaluate, work, scale, points, with_atoms, tol=TOL)
    if error is None:
        raise LimitError("its lattice does not resolve the times")
    return Estimate(float(value[0]), error + 3 * left_out + (ROUNDING + 10 * _TAIL * size) * scale)


def _terms(
    masses: Sequence[Masses], step: float, aligned: bool, window: tuple[float, float], most: int
) -> tuple[Array, bool]:
    """The first terms of the Fourier series for the sum of the mean waits, and whether they are all there are.

    `masses` are all the I_k, all the e_k, all the d_k, and the sum of the d_k. Paths along which u leaves the
    `window` are dropped: below it they are too rare, and above it nobody waits.
    """
    from scipy import fft  # which most solves never need to load

    machines, lap = len(masses) // 3, masses[-1]
    runs, seconds, firsts = (masses[machines * part : machines * (part + 1)] for part in range(3))
    skipped, beyond = (int((chances.cumsum() > _TAIL).argmax()) for chances in (lap.chances, lap.chances[::-1]))
    period = (len(lap.chances) - skipped - beyond) | 1  # odd, so that the frequencies come in pairs
    numbers = np.arange(min(most, period // 2 + 1))
    circle = np.exp(2j * np.pi / period * np.arange(period))

    def waves(nodes: NDArray[Any]) -> NDArray[Any]:
        return circle[np.outer(numbers, nodes) % period]

    start = lap.start + skipped * step
    state = waves(round((start - sum(first.start for first in firsts)) / step) + np.arange(period))
    count = int((window[1] - window[0]) / step) + 2
    tilted = [first.chances * waves(-np.arange(len(first.chances))) for first in firsts]
    to_come = np.cumprod([each.sum(axis=1) for each in reversed(tilted)], axis=0)[::-1]
    waits = np.zeros(len(numbers), complex)
    for k, (run, second, first) in enumerate(zip(runs, seconds, firsts, strict=True)):
        shift = int((window[0] - start) // step)
        state, start = _cut(state, shift, count), start + shift * step
        done, excess = _from_nodes(run, start, step, count, aligned)
        waits += to_come[k] * np.einsum("fn,n->f", state, excess)
        if k < len(runs) - 1:
            state = np.diff(state.cumsum(axis=1) * done, axis=1, prepend=0)
            length = count + len(first.chances) + len(second.chances) - 2
            size = fft.next_fast_len(length)
            move = fft.fft(tilted[k][:, ::-1], size) * fft.fft(second.chances, size)
            state = fft.ifft(fft.fft(state, size) * move)[:, :length]
            start += second.start - first.start - (len(first.chances) - 1) * step
    return waits * np.where(numbers, 2, 1) / period, len(numbers) > period // 2


def _cut(rows: Array, first: int, count: int) -> Array:
    """`count` columns from `first` on, with zeros for those that are not there."""
    kept = np.zeros((len(rows), count), rows.dtype)
    low, high = max(first, 0), min(first + count, rows.shape[1])
    if low < high:
        kept[:, low - first : high - first] = rows[:, low:high]
    return kept


def _from_nodes(run: Masses, start: float, step: float, count: int, aligned: bool) -> tuple[Array, Array]:
    """P(I <= u) and E max(I - u, 0) at `count` nodes u from `start` on."""
    first, chances = on_nodes(run._replace(start=run.start - start), step, aligned)
    places = np.arange(count) - first
    below = np.r_[0.0, chances[:-1].cumsum(), 1.0]
    excess = (1 - below[:0:-1]).cumsum()[::-1]
    inside = np.clip(places, 0, len(chances) - 1)
    return below[np.clip(places + 1, 0, len(chances))], step * (excess[inside] + np.maximum(-places, 0))
