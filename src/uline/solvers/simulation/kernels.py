"""The loops of the simulator. All read one flat `tape`, in which `address + n` is a row's value in round n."""

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel
from uline.solvers.simulation.program import Addresses, Table

_ANY_ORDER = {"reassoc", "nsz", "nnan", "ninf"}  # lets sums and maxima use vector instructions


@kernel(fastmath={"nsz", "nnan", "ninf"})
def advance(tape: Array, events: Addresses, arcs: Addresses, start: int, stop: int) -> None:
    """D_e(n) = max over the arcs into e of (D_source(n - lag) + time), plus the operation, for start <= n < stop."""
    one = np.uint64(1)
    for n in range(np.uint64(start), np.uint64(stop)):
        a = np.uint64(0)
        for e in range(len(events)):
            begin = tape[arcs[a, 0] + n] + tape[arcs[a, 1] + n]
            a += one
            while a < events[e, 2]:
                begin = max(begin, tape[arcs[a, 0] + n] + tape[arcs[a, 1] + n])
                a += one
            tape[events[e, 0] + n] = begin + tape[events[e, 1] + n]


@kernel(fastmath=_ANY_ORDER)
def add_moments(tape: Array, rows: Addresses, means: Array, start: int, stop: int, sums: Array, powers: Array) -> None:
    """With d a draw less its known mean, add each row's Σd to `sums`, and its Σd² and Σd⁴ to `powers`."""
    for s in range(len(rows)):
        row, mean = rows[s], means[s]
        first = second = fourth = 0.0
        for n in range(np.uint64(start), np.uint64(stop)):
            d = tape[row + n] - mean
            first += d
            second += d * d
            fourth += (d * d) * (d * d)
        sums[s] += first
        powers[s, 0] += second
        powers[s, 1] += fourth


@kernel()
def _scrambled(number: int) -> int:
    """A number from 0 to 2^62 that looks random: the output function of the generator SplitMix64."""
    bits = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(2))  # type: ignore[return-value]


@kernel()
def _next_pick(index: int, level: int, salt: int) -> int:
    """The first index from this one on that a sample keeps.

    It keeps one in each stratum of 2^level, at a random place, since a fixed stride could be in step with the line.
    """
    if not level:
        return index
    stratum, mask = index >> level, (1 << level) - 1
    pick = (stratum << level) + (_scrambled(salt + stratum) & mask)
    return pick if pick >= index else ((stratum + 1) << level) + (_scrambled(salt + stratum + 1) & mask)


@kernel()
def _halve(sample: Array, level: int, salt: int) -> int:
    """Keep one of each two neighbours, at random. Returns how many that leaves."""
    for place in range(len(sample) // 2):
        sample[place] = sample[2 * place + (_scrambled(salt - level * len(sample) - place) & 1)]
    return len(sample) // 2


@kernel()
def add_to_sample(values: Array, first: int, salt: int, sample: Array, fill: Table) -> None:
    """Offer `sample` the values of a series from index `first` on. `fill` is its row of `Samples.fill`."""
    kept, level = fill
    index = _next_pick(first, level, salt)
    while index < first + len(values):
        if kept == len(sample):
            kept, level = _halve(sample, level, salt), level + 1
        else:
            sample[kept] = values[index - first]
            kept, index = kept + 1, index + 1
        index = _next_pick(index, level, salt)
    fill[0], fill[1] = kept, level


@kernel(fastmath=_ANY_ORDER)
def add_waits(
    tape: Array,
    visits: Addresses,
    start: int,
    stop: int,
    noise: float,
    totals: Array,
    first_round: int,
    salt: int,
    samples: Array,
    fills: Table,
) -> None:
    """Add the waits of these rounds to `totals` [machine, 5], and offer them to `samples` as `add_to_sample` does.

    The columns of `totals` are the time spent waiting for the machine, for a piece and for another worker,
    the number of waits, and their sum of squares. A wait of at most `noise` is rounding, and counts as none.
    """
    for v in range(len(visits)):
        k, walker, walk, loaded, processing, supplier, gate = visits[v]
        machine = piece = worker = count = square = 0.0
        for n in range(np.uint64(start), np.uint64(stop)):
            arrival = tape[walker + n] + tape[walk + n]
            turn = max(arrival, max(tape[loaded + n], tape[gate + n]))
            finished = max(turn, tape[loaded + n] + tape[processing + n])
            begin = max(finished, tape[supplier + n])
            real = 1.0 if begin - arrival > noise else 0.0
            machine += real * (finished - turn)
            piece += real * (begin - finished)
            worker += real * (turn - arrival)
            count += real
            square += real * (begin - arrival) ** 2

        if count:
            kept, level = fills[k]
            index = _next_pick(first_round, level, salt)
            while index < first_round + stop - start:
                if kept == samples.shape[1]:
                    kept, level = _halve(samples[k], level, salt), level + 1
                else:
                    at = np.uint64(start + index - first_round)
                    begin = max(tape[loaded + at] + tape[processing + at], max(tape[gate + at], tape[supplier + at]))
                    samples[k, kept] = wait = begin - (tape[walker + at] + tape[walk + at])
                    kept, index = kept + (wait > noise), index + 1
                index = _next_pick(index, level, salt)
            fills[k, 0], fills[k, 1] = kept, level

        totals[k, 0] += machine
        totals[k, 1] += piece
        totals[k, 2] += worker
        totals[k, 3] += count
        totals[k, 4] += square


@kernel(fastmath=_ANY_ORDER)
def list_waits(tape: Array, visits: Addresses, start: int, stop: int, waits: Array) -> None:
    """Write every wait of these rounds into `waits` [machine, product], a round's first products first."""
    for v in range(len(visits)):
        k, walker, walk, loaded, processing, supplier, gate = visits[v]
        for n in range(start, stop):
            at = np.uint64(n)
            begin = max(tape[loaded + at] + tape[processing + at], max(tape[gate + at], tape[supplier + at]))
            wait = max(begin - (tape[walker + at] + tape[walk + at]), 0.0)
            waits[k, v // len(waits) * (stop - start) + n - start] = wait


@kernel()
def copy_rows(tape: Array, other: Array, rows: Addresses, start: int, stop: int) -> None:
    """Give another tape the same values of these rows in these rounds."""
    for row in rows:
        for n in range(np.uint64(start), np.uint64(stop)):
            other[row + n] = tape[row + n]


@kernel(fastmath={"nsz", "nnan", "ninf"})
def carry_slopes(
    tape: Array,
    events: Addresses,
    arcs: Addresses,
    event_terms: Table,
    arc_terms: Table,
    scales: Array,
    start: int,
    stop: int,
    first_round: int,
    noise: float,
    side: int,
    slopes: Array,
) -> None:
    """Differentiate rounds that `advance` has run: D_e(n) inherits the slopes of the arc that came last.

    Where arcs tie within `noise`, each slope is the greatest of theirs if `side` is 1, and the least if it is -1.
    Those are the derivatives of a maximum from the right and from the left.

    `slopes` [cell, time] has a circular buffer for each event. `event_terms` [event] is that buffer's start and length
    (a power of two) and its operation's term; `arc_terms` [arc] is its source, lag and term. A term t adds
    ``scales[t, 1] * draw + scales[t, 2]`` to the slope by time ``scales[t, 0]``.
    """
    for n in range(start, stop):
        cell, now, a = np.uint64(n), first_round + n - start, 0
        for e in range(len(event_terms)):
            first, a, begin = a, int(np.int64(events[e, 2])), -1e300
            for arc in range(first, a):
                begin = max(begin, tape[arcs[arc, 0] + cell] + tape[arcs[arc, 1] + cell])
            new, is_tie = event_terms[e, 0] + (now & (event_terms[e, 1] - 1)), False
            for arc in range(first, a):
                time = tape[arcs[arc, 1] + cell]
                if tape[arcs[arc, 0] + cell] + time < begin - noise:
                    continue
                source, term = arc_terms[arc, 0], arc_terms[arc, 2]
                old = event_terms[source, 0] + ((now - arc_terms[arc, 1]) & (event_terms[source, 1] - 1))
                own, added = int(scales[term, 0]), scales[term, 1] * time + scales[term, 2]
                if is_tie:
                    for column in range(slopes.shape[1]):
                        slope = slopes[old, column] + (added if column == own else 0.0)
                        slopes[new, column] = side * max(side * slope, side * slopes[new, column])
                else:
                    for column in range(slopes.shape[1]):
                        slopes[new, column] = slopes[old, column]
                    slopes[new, own] += added
                is_tie = True
            term = event_terms[e, 2]
            slopes[new, int(scales[term, 0])] += scales[term, 1] * tape[events[e, 1] + cell] + scales[term, 2]
