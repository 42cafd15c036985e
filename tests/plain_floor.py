"""A plain twin of the continuous-time chain, which moves workers and pieces by the rules of the line file.

It shares nothing with the solver but `Law.branches`: no event graph, no token net and no phase-type form. It searches
the states one by one, and solves their generator by elimination.
"""

import math
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from methods import ctmc
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import splu
from staffed import phase_type, staffed_line

from uline.errors import InputError
from uline.model import Carousel, Exponential, Line, Machine, Mixture, Separate, Sum
from uline.model.laws import Interrupted
from uline.model.machine import Failures, Periodic
from uline.model.mix import Mix
from uline.solvers.ctmc.size import expected_size

MACHINE, PIECE, WORKER, PLACE = range(4)
# A time under way is its remaining phases. Each is a rate, and the failures that act on it: an mtbf, a repair, and the
# failures that act on that repair in turn.
OVER = ()


@cache
def draws(law, failures=()):
    """The ways in which a time may begin, with their chances."""
    if isinstance(law, Interrupted):
        return draws(law.run, (*failures, (law.mtbf, law.repair, failures)))
    if isinstance(law, Mixture):
        weighted = zip(law.weights, law.parts, strict=True)
        return [(w / sum(law.weights) * chance, time) for w, part in weighted for chance, time in draws(part, failures)]
    if isinstance(law, Sum):
        return in_series([draws(part, failures) for part in law.parts])
    ((_, erlangs),) = law.branches()
    return [(1.0, tuple((rate, failures) for count, rate in erlangs for _ in range(count)))]


def in_series(terms):
    return [(math.prod(c for c, _ in way), sum((time for _, time in way), OVER)) for way in product(*terms)]


def moves(time):
    """(rate, what is then left): a phase ends, or a repair is put before it."""
    if time:
        rate, failures = time[0]
        yield rate, time[1:]
        for mtbf, repair, outer in failures:
            yield from ((chance / mtbf, down + time) for chance, down in draws(repair, outer))


class Spot(NamedTuple):
    """All that goes on at one machine."""

    coming: tuple  # the walks of those who come to it, in order; they wait once that is over
    working: tuple  # the operation, if one is under way
    runs: tuple  # the processing of the pieces that it holds
    stock: int  # at the hand-over before it
    visits: int = 0  # that have ended, modulo the period
    holding: tuple = ()  # of a worker who waits for a place: the visit that has just ended
    may_start: bool = True  # False at a zone's first machine until the workers have met


class Floor:
    """A state is a `Spot` for each machine, and the number of pieces in the line."""

    def __init__(self, line, counted=-1):
        """A visit to the machine `counted` makes a product."""
        self.line, self.counted, staffing = line, counted % len(line), line.staffing
        self.sequence = line.mix.sequence if line.mix else [None]
        counts = [work.every for machine in line.machines for work in machine.periodic]
        self.is_carousel = line.workers > len(line.zones)
        self.period = math.lcm(len(self.sequence), *counts, line.workers if self.is_carousel else 1)
        self.ceilings = staffing.ceilings(len(line)) if isinstance(staffing, Separate) else {}
        self.next = {k: zone[(at + 1) % len(zone)] for zone in line.zones for at, k in enumerate(zone)}
        self.firsts = [zone[0] for zone in line.zones]

    def start(self):
        crew, line = (OVER,) * (self.line.workers // len(self.firsts)), self.line
        spots = [
            Spot(crew * (k in self.firsts), (), (OVER,) * machine.count, line.hand_overs.get(k, 0))
            for k, machine in enumerate(line.machines)
        ]
        return tuple(spots), sum(m.count * m.holds for m in line.machines) + sum(line.hand_overs.values())

    @cache  # noqa: B019
    def times(self, k, visits, key):
        """Of the next visit to machine k."""
        line, machine = self.line, self.line.machines[k]
        ahead = sum(m.count * m.holds for m in line.machines[:k]) + sum(
            w for at, w in line.hand_overs.items() if at <= k
        )
        piece = visits + 1 - ahead
        name, last = (self.sequence[(p - 1) % len(self.sequence)] for p in (piece, piece - machine.count))
        terms = [getattr(machine.products.get(name), key, None) or getattr(machine, key)]
        terms += [getattr(work, key) for work in machine.periodic if (piece - (work.first or 0)) % work.every == 0]
        terms += [machine.changeover] * (key == "operation" and name != last) + [machine.walk] * (key == "after")
        if key == "processing":
            failures = ((machine.failures.mtbf, machine.failures.repair, ()),) if machine.failures else ()
            return in_series([draws(term, failures) for term in terms])
        leader = (line.workers - 1) // len(line)  # of a carousel: the last of those who start at the entrance
        zone = next(at for at, zone in enumerate(line.zones) if k in zone)
        factor = line.factors[(leader - visits) % line.workers if self.is_carousel else zone]
        return in_series([draws(term.scaled(factor)) for term in terms])

    def at_once(self, spots, inside):
        """The outcomes of one thing that is due, each (chance, spots, pieces inside, products made); or None."""
        line = self.line
        for k, spot in enumerate(spots):
            if spot.working == (OVER,):
                visits, made = (spot.visits + 1) % self.period, k == len(line) - 1
                counts = k == self.counted
                ended = changed(spots, k, working=(), visits=visits, holding=(spot.visits,))
                given = changed(ended, k + 1, stock=spots[k + 1].stock + 1) if k + 1 in line.hand_overs else ended
                runs = self.times(k, spot.visits, "processing")
                return [(c, changed(given, k, runs=(*spot.runs, run)), inside - made, counts) for c, run in runs]
            if spot.holding and (k + 1 not in self.ceilings or spots[k + 1].stock <= self.ceilings[k + 1]):
                left, to = changed(spots, k, holding=()), self.next[k]
                walks = self.times(k, *spot.holding, "after")
                return [(c, changed(left, to, coming=(*spots[to].coming, walk)), inside, 0) for c, walk in walks]
        for k, spot in enumerate(spots):
            if self.is_first_in_turn(spot) and spot.runs[0] == OVER and (spot.stock or k not in line.hand_overs):
                taken = {"coming": spot.coming[1:], "runs": spot.runs[1:], "stock": max(spot.stock - 1, 0)}
                begun = changed(spots, k, **taken, may_start=not (line.is_synchronised and k in self.firsts))
                operations = self.times(k, spot.visits, "operation")
                return [(c, changed(begun, k, working=(time,)), inside + (k == 0), 0) for c, time in operations]
        if all(spots[k].coming == (OVER,) and not spots[k].may_start for k in self.firsts):
            return [(1.0, tuple(spot._replace(may_start=True) for spot in spots), inside, 0)]
        return None

    @staticmethod
    def is_first_in_turn(spot):
        return spot.coming[:1] == (OVER,) and spot.may_start and not spot.working

    def settled(self, spots, inside, chance=1.0, made=0):
        if (outcomes := self.at_once(spots, inside)) is None:
            yield (spots, inside), chance, made
        for share, after, then_inside, more in outcomes or ():
            yield from self.settled(after, then_inside, chance * share, made + more)

    def transitions(self, spots, inside):
        """Each (rate, state, products made)."""
        for k, spot in enumerate(spots):
            for key in ("coming", "working", "runs"):
                queue = getattr(spot, key)
                for at, time in enumerate(queue):
                    for rate, left in moves(time):
                        aged = changed(spots, k, **{key: (*queue[:at], left, *queue[at + 1 :])})
                        yield from ((rate * chance, state, made) for state, chance, made in self.settled(aged, inside))

    def waiting(self, spots):
        """[machine, cause]: the workers who stand."""
        standing = np.zeros((len(spots), 4))
        for k, spot in enumerate(spots):
            standing[k, WORKER], standing[k, PLACE] = spot.coming.count(OVER), len(spot.holding)
            if self.is_first_in_turn(spot):
                standing[k, WORKER] -= 1
                standing[k, PIECE if spot.runs[0] == OVER else MACHINE] += 1
        return standing


def changed(spots, k, **changes):
    return (*spots[:k], spots[k]._replace(**changes), *spots[k + 1 :])


class PlainChain:
    """The generator of a `Floor`, as a list of transitions, and the figures that follow from it."""

    def __init__(self, line, counted=-1):
        self.floor = floor = Floor(line, counted)
        self.states = states = [next(floor.settled(*floor.start()))[0]]
        numbers, found = {states[0]: 0}, []
        for before, state in enumerate(states):
            for rate, after, made in floor.transitions(*state):
                if numbers.setdefault(after, len(states)) == len(states):
                    states.append(after)
                found.append((before, numbers[after], rate, made))
        self.rows, self.columns, self.rates, self.made = map(np.array, zip(*found, strict=True))
        self.ones = np.ones(len(states))
        self._bordered = splu(sparse.hstack([self.generator(1)[:, :-1], self.ones[:, None]], "csc"))
        self.law = self._bordered.solve(np.r_[0 * self.ones[1:], 1], "T")
        self.cycle_time = 1 / (self.law[self.rows] @ (self.rates * self.made))

    def moving(self, kept):
        return sparse.coo_array((self.rates * kept, (self.rows, self.columns)), shape=(len(self.states),) * 2).tocsr()

    def generator(self, kept):
        return (self.moving(kept) - sparse.diags_array(np.bincount(self.rows, self.rates))).tocsc()

    @cached_property
    def _to_next_product(self):
        return splu(-self.generator(self.made == 0))

    @property
    def causes(self):
        return self.cycle_time * np.tensordot(self.law, [self.floor.waiting(spots) for spots, _ in self.states], 1)

    @property
    def lead_time(self):
        return self.cycle_time * self.law @ [inside for _, inside in self.states]

    @property
    def sd(self):
        """The mean time to the next product is E T² / (2 E T)."""
        return math.sqrt(2 * self.cycle_time * (self.law @ self._to_next_product.solve(self.ones)) - self.cycle_time**2)

    @property
    def variance_rate(self):
        """c³ times that of the count of products, whose martingale jumps by  made + h(after) - h(before)."""
        potential = np.r_[self._bordered.solve(-np.bincount(self.rows, self.rates * self.made))[:-1], 0]
        jumps = self.made + potential[self.columns] - potential[self.rows]
        return self.cycle_time**3 * self.law[self.rows] @ (self.rates * jumps**2)

    def autocovariances(self, lags):
        """Of the gaps. After a product, a state is one of the chain's and the products still due at the same moment."""
        batches, solver = range(1, self.made.max() + 1), self._to_next_product
        left = solver.solve(self.ones)

        def next_product(times):
            return np.array([times @ self.moving(self.made == batch) for batch in batches])

        weighted = next_product(self.cycle_time * solver.solve(self.law, "T"))  # by the length of the last gap
        found = [self.sd**2]
        for _ in range(lags):
            found.append(weighted[0] @ left - self.cycle_time**2)
            weighted = next_product(solver.solve(weighted[0], "T")) + np.r_[weighted[1:], 0 * weighted[:1]]
        return np.array(found)

    def wait(self):
        """The law (α, T) of a visit's wait at the counted machine, by following a worker from their last visit there.

        A state is one of the chain's, and the visits yet to end there until that worker's has.
        """
        k, size, crew = self.floor.counted, len(self.states), self.floor.line.workers // len(self.floor.firsts)
        start, is_waiting = np.zeros((crew + 1, size)), np.zeros((crew + 1, size), bool)
        generator = np.zeros((crew + 1, size, crew + 1, size))
        for due in range(crew + 1):
            start[due] = self.cycle_time * self.law @ self.moving(self.made > crew - due)
            generator[due, :, due] = self.generator(self.made == 0).toarray()
            for later in range(due):
                generator[due, :, later] = self.moving(self.made == due - later).toarray()
            for number, (spots, _) in enumerate(self.states):
                place = due - 1 - len(spots[k].working)
                is_here = place >= 0 and spots[k].coming[place : place + 1] == (OVER,)
                is_waiting[due, number] = is_here if due else bool(spots[k].holding)
        is_silent = ~is_waiting
        is_silent[0] = False  # the visit is over
        start, waiting, silent = start.ravel(), np.flatnonzero(is_waiting), np.flatnonzero(is_silent)
        generator = generator.reshape(len(start), -1)
        passing = np.linalg.solve(-generator[np.ix_(silent, silent)], generator[np.ix_(silent, waiting)])
        censored = generator[np.ix_(waiting, waiting)] + generator[np.ix_(waiting, silent)] @ passing
        return PlainWait(start[waiting] + start[silent] @ passing, censored)


class PlainWait(NamedTuple):
    initial: np.ndarray
    generator: np.ndarray

    def sf(self, time):
        """By short steps, since `expm` squares a triangular matrix badly where its diagonal entries nearly agree."""
        if not len(self.initial):
            return 0.0
        steps = 1 + int(2 * time * np.abs(self.generator).max())
        return self.initial @ np.linalg.matrix_power(expm(self.generator * time / steps), steps).sum(axis=1)

    def moment(self, power):
        left = np.ones(len(self.initial))
        for order in range(1, power + 1):
            left = order * np.linalg.solve(-self.generator, left)
        return self.initial @ left


def floor_line(seed):
    """Any of routes, ceilings, a sequence, periodic work, failures and benches, under any staffing."""
    rng = np.random.default_rng(seed)
    size, has_mix = int(rng.integers(1, 5)), rng.random() < 0.4

    def time(mean, chance=1.0):
        return phase_type(rng, mean) if rng.random() < chance else 0

    def machine(is_first):
        holds = rng.random() < 0.75
        keys = ["operation", "after"] + ["processing"] * holds
        times = {
            "processing": time(5, holds),
            "operation": Exponential(2) if is_first else time(2),
            "walk": time(1, 0.3),
        }
        if has_mix and rng.random() < 0.6:
            times |= {"products": {"B": {str(rng.choice(keys)): Exponential(3)}}, "changeover": time(2, 0.4)}
        if rng.random() < 0.2:
            times["periodic"] = [Periodic(rng.integers(1, 4), first=rng.integers(1, 6), **{rng.choice(keys): time(4)})]
        if rng.random() < 0.3:
            times["failures"] = Failures(rng.choice([0.5, 8, 500]), time(rng.choice([0.3, 20])))
        return Machine(**times, holds=bool(holds), count=2 if holds and rng.random() < 0.1 else 1)

    machines = [machine(k == 0) for k in range(size)]
    mix = Mix(list(rng.choice(["AB", "AAB", "ABBA"]).item())) if has_mix else None
    owners, order = rng.integers(0, 3, size), rng.permutation(size) if rng.random() < 0.5 else np.arange(size)
    zones = [[int(k) + 1 for k in order if owners[k] == owner] for owner in sorted(set(owners))]
    in_zones = rng.random() < 0.75
    workers = len(zones) if in_zones else int(rng.integers(2, 4))
    factors = rng.choice([0.5, 1, 1.25], workers).tolist() if rng.random() < 0.3 else None
    if not in_zones:
        return Line(machines, Carousel(workers, factors), mix=mix)
    wip = rng.integers(0, 3, len(Separate(zones).hand_overs(size)))
    max_wip = (wip + rng.integers(0, 3, len(wip))).tolist() if len(wip) and rng.random() < 0.7 else None
    try:
        return Line(machines, Separate(zones, wip.tolist() or 1, bool(rng.random() < 0.2), factors, max_wip), mix=mix)
    except InputError:  # a deadlock
        return None


def is_small(line, states):
    return line and not ctmc.offer(line, 1e-10).refusal and expected_size(line).states < states


def small_lines(seeds, states):
    """Of both kinds. Left out are rounds that take no time, again and again, which the twin would follow for ever."""
    lines = (make(seed) for seed in seeds for make in (staffed_line, floor_line))
    return [line for line in lines if is_small(line, states) and not line.stations[0].operation.cdf(0) > 0]
