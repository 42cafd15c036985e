"""The distribution of a piece's time in the line, from the start of its first operation to the end of its last."""

import math

import numpy as np

from uline.model import Line
from uline.numerics.distributions import Distribution
from uline.solvers.base import Request
from uline.solvers.simulation import cost, jams, watching
from uline.solvers.simulation.estimate import FADING
from uline.solvers.simulation.intervals import UNSEEN
from uline.solvers.simulation.parameters import KEPT_GAPS, REPLICATES, SAMPLED_GAPS
from uline.solvers.simulation.population import Population, Stretch
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.record import Watcher
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.sampled import sampled
from uline.solvers.simulation.samples import Samples
from uline.solvers.simulation.sublines import subline

_LEAST_PASSAGES = 8  # a record makes at least so many times the pieces that the line holds, since the first are lost
_FINEST_AIM = 5e-3  # of the chances: a little above what the samples support


class Passages(Watcher):
    """The times  T = D_K(n + N) - B_1(n),  where visit n + N at the exit ends the piece of visit n at the entrance.

    Attributes
    ----------
    sums
        Σ (T - centre)^k for k = 0, 1, 2.
    jam_squares
        Σ (T - centre)² over the pieces that a jam has held up; Σ x² over the jams x; and that less its expectation.
    """

    def __init__(self, population: Population, gap: float) -> None:
        self._ahead = _pieces_ahead(population.program)
        self._inside = np.empty((0, population.copies))  # when the pieces entered that have yet to leave
        self.samples = Samples(1, SAMPLED_GAPS, population.salt, with_zeros=True)
        self.centre, self.sums, self.jam_squares = self._ahead * gap, np.zeros(3), np.zeros(3)
        self._held_up = population.program.graph.jam_thresholds.min(initial=math.inf) / 2  # slack takes off far less

    def note(self, stretch: Stretch) -> None:
        exits, entries = stretch.trace.exits, np.concatenate([self._inside, stretch.trace.entries])
        count = max(len(entries) - self._ahead, 0)  # those who leave before had entered before the record began
        times = (exits[len(exits) - count :] - entries[:count]).ravel()
        self._inside = entries[count:] - exits[-1]  # as the clock is set back
        self.samples.offer(times[None])
        distances = times - self.centre
        self.sums += np.array([len(times), distances.sum(), distances @ distances])
        if count:
            long = distances[distances > self._held_up]
            self.jam_squares += long @ long, stretch.lanes.powers[:, :, 2].sum(), stretch.jams[..., 2].sum()


def _pieces_ahead(program: Program) -> int:
    """N. It counts those that a carousel's workers have in hand at start-up."""
    events, last = program.event_graph.events, program.line.machines[-1]
    unloaded_first = events[len(program.line) - 1].piece - last.count * last.holds
    return events[0].piece - unloaded_first


def time_in_line(line: Line, request: Request) -> Distribution:
    """Of a line whose stock is bounded."""
    run = watching.pilot(subline(line)[0], request, Passages)
    aim = max(watching.AIM_IN_TOLS * request.tol, _FINEST_AIM)

    def look() -> tuple[Distribution, float]:
        found = _distribution(run)
        return found, found.error / aim

    return watching.watched(run, _LEAST_PASSAGES * _pieces_ahead(run.program), cost.TIMINGS.traced_visit, look)


def _distribution(run: Run) -> Distribution:
    """In the variance, the squares of the jams give way to their expectation, once for each piece that a jam holds up.

    Until a jam has been drawn, that is taken to be the mean stock.
    """
    watchers, noise = run.watchers(Passages), run.noise
    count, first, second = np.sum([watcher.sums for watcher in watchers], axis=0).tolist()
    mean = watchers[0].centre + first / count
    felt, drawn, surplus = np.sum([watcher.jam_squares for watcher in watchers], axis=0).tolist()
    pieces = felt / drawn if felt and drawn else mean / max(run.found.cycle_time, noise)
    variance = max((second - pieces * surplus) / count - (first / count) ** 2, 0.0)
    samples, always = [watcher.samples.of(0) for watcher in watchers], np.ones((REPLICATES, run.witnesses[0].batches))
    return sampled(samples, always, int(count), (mean, variance), noise, _doubt(run), KEPT_GAPS)


def _doubt(run: Run) -> float:
    """The share of the pieces whose times may be those of the start, or of rare events that the run lacks.

    Either changes the stock, and so each piece's time, for as long as the line remembers it, even where no wait shows
    it. That is about a coupling time τ, and the passage of the pieces that are in the line. See `shocks`.
    """
    first, found, program = run.witnesses[0], run.witnessed, run.program
    if program.line.is_constant and found.settled:  # nothing is left to happen, but the last repeat is unfinished
        return jams.reach(program.line) / (first.rounds * program.products)
    run.memory_of(first)  # which follows the shocks for as long as this record calls for
    lasting = FADING * run.coupling_time + _pieces_ahead(program) / program.products
    remembered = math.exp(-first.warm_up / (FADING * run.coupling_time)) if found.settled else 1.0
    events = remembered + UNSEEN / (REPLICATES * first.population.copies)  # in each copy
    return min(events * lasting / first.rounds + float(found.misjudged.max()), 1.0)
