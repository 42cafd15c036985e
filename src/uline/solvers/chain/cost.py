"""The work and the memory that a line needs, and the cheapest way to apply each of its times.

Work is in nominal seconds, and ``benchmarks/refit_costs.py`` refits the coefficients. A *pass* reads and writes
every entry of a tensor once.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from uline.errors import LimitError
from uline.model import Law
from uline.runtime.memory import available, fits
from uline.solvers.chain.parameters import PRECISION, SWEEPS, TRUNCATION
from uline.solvers.chain.processing import ErlangPhases
from uline.solvers.chain.skew import Skew, skew_of
from uline.solvers.chain.tour import PhaseTour, TourStep
from uline.solvers.chain.truncation import erlangs_of, most_terms, phase_breaks

KEPT_FACTORS = 2.5e7  # the most entries of alpha and beta, over all steps, that the form of busy sets keeps
COMPLEX_LAP = 2.5  # the work of a lap in complex numbers over that of a real one
ROUGH_LAP = 0.6  # and that of one in single precision
LAPS_OF_SLOPES = 11  # besides the adjoint iteration: a lap forward, one back, and three complex ones with their drifts

_ANDERSON_BYTES = 6e8  # that the acceleration may take
_DEEPEST = 200  # the most laps that it keeps
_CACHED_ENTRIES = 4e6  # of a tensor that stays in the processor's cache
_LARGEST_MATRIX = 3e7  # entries of one machine's matrix

# Counts of operations. A way's own are in passes, in calls from Python, and in entries of tables.
_FEW = 8  # phases or atoms, for which no other way is worth a look
_FEW_ENTRIES = 100  # likewise, atoms times phases
_NODES, _OWN_PANELS = 16, 20  # of a law's quadrature: on each panel, and about so many panels before any break
_CALL_IN_ENTRIES = 1500  # that a kernel passes over in the time that it takes to call one
_PHASES_A_PASS = 60  # the multiplications by an entry that BLAS does in the time of a pass
_MATRIX_IN_ENTRIES = 200  # setting up one machine's matrix
_TERM_IN_PASSES = 0.7  # a term of a uniformization has no division, and no recurrence
_WAIT_IN_PASSES = 1.3  # starting a machine, the wait, and summing the arrival
_SQUARED_ENTRY, _SQUARED_PRODUCT = 2, 0.05  # a matrix found by squaring: each entry, and each of its terms
_OWN_TERMS = 5  # of a swept place besides its neighbours: its own value, the feed, the row above, dividing and storing

# Memory, in tensors of a stage or of a walk, and in bytes.
_STAGES_HELD, _SET_STAGES_HELD = 4, 3.2
_COPIES = {"resolvents": 0, "uniformization": 1, "products": 3}  # of the walk's tensor
_BYTES_A_PHASE, _NEIGHBOUR_BYTES = 400, 1.5  # of the Poisson tables; of a step's neighbours, for each entry


class Timings(NamedTuple):
    """What one operation takes."""

    entry: float = 2.2e-09  # one pass over one entry of a tensor of phases: by a resolvent,
    series_entry: float = 1.2e-09  # in a uniformization,
    product_entry: float = 2.9e-09  # and in Kronecker products
    set_step: float = 6.5e-10  # a step, for one set of busy machines
    set_entry: float = 2.4e-10  # and one pass in working out its factors
    beyond_cache: float = 0.19  # the share that a tensor adds which does not stay in the cache
    swept_term: float = 1e-10  # in a sweep, one term of one place's sum
    swept_beyond_cache: float = 0.34  # as above, for the workspace of the sweeps
    sweeper: float = 0.00039  # setting up a step's sweeps, besides their tables
    mixing: float = 2.6e-08  # the acceleration and the norms of a lap, for one state
    table_entry: float = 3.2e-09  # one Poisson chance
    squared_entry: float = 3.9e-09  # one entry of a matrix that is found by squaring,
    squared_product: float = 8.7e-11  # and each of that entry's terms
    quadrature: float = 0.00048  # setting one up, for a density
    call: float = 1.8e-06  # of a kernel or a small matrix product, from Python
    step_calls: float = 2e-05  # the other calls of a step
    step: float = 0.00057  # setting one up
    solve: float = 0.0012  # what any solve takes besides


class Forecast(NamedTuple):
    """A solve takes  first_laps + digits × (laps_a_digit + slowness)  laps.

    A line mixes slowly when its worker is mostly idle and its machines vary little. With m phases, the slowness is
    idle × slowness_a_doubling × log₂(1 + m), or without Anderson acceleration  1 + idle × m.
    """

    first_laps: float = 3.1
    laps_a_digit: float = 0.46
    slowness_a_doubling: float = 0.048


TIMINGS = Timings()
FORECAST = Forecast()


class AgeingCost(NamedTuple):
    """One of the ways of `ageing`, and what it takes for some law."""

    kind: Literal["resolvents", "uniformization", "products"]
    passes: float
    calls: float
    entries: float = 0.0  # of its tables
    nodes: float = 0.0  # at which it needs each machine's matrix

    def work(self, size: int) -> float:
        """On a tensor of so many entries, without the calls."""
        if self.kind == "resolvents":
            return TIMINGS.entry * self.passes * size
        return (TIMINGS.product_entry if self.kind == "products" else TIMINGS.series_entry) * self.passes * size


class SweepPlan(NamedTuple):
    """For each step of the steady lap, its layout if it goes by `erlang_step`; and whether laps may be rough."""

    skews: list[Skew | None]
    is_rough: bool


class _StepCost(NamedTuple):
    """The work of a step and of preparing it, and the bytes that it needs while it runs and that it keeps."""

    work: float
    setup: float
    room: float
    kept: float


class LapCost(NamedTuple):
    """What a tour takes, in work and in bytes."""

    setup: float
    lap: float
    steady_lap: float  # forward with the line's own times, which may go by sweeps, and with its acceleration
    last_lap: float  # in which no machine is restarted, so that the tensor shrinks
    memory: float
    depth: int  # the laps that Anderson acceleration may keep
    is_rough: bool = False  # whether most laps of a solve are in single precision

    def solve(self, tour: PhaseTour, tol: float) -> float:
        """The work expected of a whole solve."""
        slowest = max(station.processing.mean + station.operation.mean for station in tour.stations)
        idle = max(0.0, 1 - tour.busy_time / slowest) if slowest else 0.0
        if self.depth:
            slowness = idle * math.log2(1 + max(tour.phases)) * FORECAST.slowness_a_doubling
        else:
            slowness = 1 + idle * max(tour.phases)
        digits = max(1.0, -math.log10(max(tol, 1e-15)))
        iterated = len(tour.running) > 1  # a lone machine forgets its past with every lap
        further_laps = digits * (FORECAST.laps_a_digit + slowness) * iterated
        return self.setup + self.steady_lap * (FORECAST.first_laps + further_laps * (ROUGH_LAP if self.is_rough else 1))


def cheapest(law: Law, tour: PhaseTour) -> AgeingCost:
    """How to apply E exp(QT) for a time with this law."""
    ways = []
    if (erlangs := erlangs_of(law)) is not None:
        phases = sum(phases for phases, _ in erlangs)
        ways.append(AgeingCost("resolvents", passes=phases * tour.density, calls=phases))
        if phases <= _FEW or not tour.running:
            return ways[0]

    atoms, densities = law.pieces
    nodes = nodes_of_products(law, tour)
    size, side = (tour.states, max(tour.phases)) if len(tour) > 1 else (tour.all_states, 0)  # one needs no matrix
    if side**2 <= _LARGEST_MATRIX:
        passes = nodes * (1 + (sum(tour.phases) / _PHASES_A_PASS if side else 0))
        entries = nodes * (_table_entries(tour) + _MATRIX_IN_ENTRIES * len(tour.running) * (nodes > _FEW))
        ways.append(AgeingCost("products", passes, nodes * (1 + len(tour.running)), entries, nodes))
        if (nodes <= _FEW and nodes * side <= _FEW_ENTRIES) or not tour.running:
            return ways[-1]

    terms = most_terms(law, tour, TRUNCATION.usual_score)
    nodes_of_weights = len(atoms.nodes) + len(densities) * _NODES * (_OWN_PANELS + math.sqrt(terms))
    ways.append(AgeingCost("uniformization", _TERM_IN_PASSES * terms * tour.density, 2, terms * nodes_of_weights))
    return min(ways, key=lambda way: way.passes * size + _CALL_IN_ENTRIES * way.calls + way.entries)


def nodes_of_products(law: Law, tour: PhaseTour) -> int:
    """About how many constant times stand for this law in Kronecker products."""
    atoms, densities = law.pieces
    panels = _OWN_PANELS + len(phase_breaks(law, tour)) if densities else 0
    return len(atoms.nodes) + len(densities) * _NODES * panels


def sweep_plan(tour: PhaseTour, ways: Mapping[Law, AgeingCost] | None = None) -> SweepPlan:
    """For the phases' own form. `ways` has the `cheapest` for each of the tour's times."""
    if tour.all_states < SWEEPS.fewest_entries or tour.uses_busy_sets or tour.has_cycles:
        return SweepPlan([None] * len(tour), is_rough=False)
    ways = ways or {law: cheapest(law, tour) for law in set(tour.times)}
    walks = [tour.times_before(step.machine)[0] for step in tour.lap]
    skews = [_skew_for(tour, step, walk, ways[walk]) for step, walk in zip(tour.lap, walks, strict=True)]

    all_swept = all(skews) and all(way.kind == "resolvents" for way in ways.values())
    rates = [*tour.rates, *(rate for law in ways for _, rate in erlangs_of(law) or ())]
    in_range = max(rates) <= PRECISION.widest_rates * min(rates)
    waits_matter = tour.bias_span > tour.busy_time  # or else a few laps do, and tiny chances should keep every digit
    return SweepPlan(skews, all_swept and in_range and waits_matter and tour.all_states >= PRECISION.fewest_entries)


def _skew_for(tour: PhaseTour, step: TourStep, walk: Law, way: AgeingCost) -> Skew | None:
    others = step.held[1:]
    if step.started is None or not step.may_wait or len(others) < 2:
        return None
    if not (isinstance(tour.runs[step.started], ErlangPhases) and isinstance(tour.runs[step.machine], ErlangPhases)):
        return None
    is_erlang = way.kind == "resolvents" and len(erlangs_of(walk) or ()) <= 1
    if not (is_erlang or (way.kind == "products" and walk.is_constant)):
        return None
    skew = skew_of(tour, others)
    moves = math.prod(skew.shape) * sum([tour.runs[k].density for k in skew.slow + skew.fast])
    return skew if moves >= SWEEPS.least_fill * skew.length * skew.lags else None


def _table_entries(tour: PhaseTour) -> float:
    """Of all machines' exp(Qt), for one time. An Erlang's takes a single row."""
    return sum(tour.phases) + sum(side**2 * (_SQUARED_ENTRY + _SQUARED_PRODUCT * side) for side in _squared_sides(tour))


def _squared_sides(tour: PhaseTour) -> list[int]:
    """Of the matrices that are found by squaring."""
    return [] if tour.is_erlang else [run.count + 1 for run in tour.runs if not isinstance(run, ErlangPhases)]


def _tables_work(law: Law, way: AgeingCost, tour: PhaseTour) -> float:
    """Of the weights and the small matrices that this way needs."""
    work = TIMINGS.quadrature * len(law.pieces.parts) + TIMINGS.table_entry * way.entries
    for side in _squared_sides(tour):  # their own timings, in the place of the count by which `cheapest` chooses
        counted = TIMINGS.table_entry * (_SQUARED_ENTRY + _SQUARED_PRODUCT * side)
        work += way.nodes * side**2 * (TIMINGS.squared_entry + TIMINGS.squared_product * side - counted)
    return work


def check_room(tour: PhaseTour, size: float) -> None:
    """Raise `LimitError`, with a clause that names the number of states, unless this many bytes may be allocated."""
    if not fits(size):
        need = f"{size / 1e9:.3g} GB" if size < 1e15 else "far more than any computer has"
        raise LimitError(f"it has {tour.states_in_words()}, which need {need}, and {available() / 1e9:.3g} GB are free")


def least_memory(tour: PhaseTour) -> float:
    """Of the tensors that every lap needs. Quick however large the line is."""
    if tour.uses_busy_sets:
        return 8 * _SET_STAGES_HELD * tour.states
    return 8 * (tour.all_states + _STAGES_HELD * tour.states) + _BYTES_A_PHASE * max(tour.phases)


def memory_of_slopes(tour: PhaseTour, cost: LapCost) -> float:
    """They keep the state of every stage, the adjoint with its iterates, and the tensors of a complex step."""
    return cost.memory + 2 * least_memory(tour) + 8 * (len(tour) + _STAGES_HELD) * tour.states


def estimate(tour: PhaseTour) -> LapCost:
    """For a line whose `least_memory` is within reason."""
    ways = {law: cheapest(law, tour) for law in set(tour.times)}
    plan, slowing = sweep_plan(tour, ways), 1 + TIMINGS.beyond_cache * (tour.all_states > _CACHED_ENTRIES)
    passes_work, calls_work, swept, copies = [], [], {}, 0
    for step, skew in zip(tour.lap, plan.skews, strict=True):
        walk, operation = (ways[law] for law in tour.times_before(step.machine))
        if tour.uses_busy_sets:
            passes = 2 * walk.passes + operation.passes + 2  # the three transforms, and combining them
            passes_work.append(slowing * tour.size(step.kept) * (TIMINGS.set_step + TIMINGS.set_entry * passes))
            calls_work.append(TIMINGS.step_calls)
        else:
            size = tour.size(step.walking)
            waiting = TIMINGS.entry * _WAIT_IN_PASSES * tour.density * size
            passes_work.append(slowing * (walk.work(size) + waiting + operation.work(tour.size(step.kept))))
            calls_work.append(TIMINGS.step_calls + TIMINGS.call * (walk.calls + operation.calls))
            copies = max(copies, _COPIES[walk.kind])
        if skew:
            swept[step.machine] = _swept_step(tour, step, skew, walk, operation)

    stage = tour.size(tour.lap[0].held)
    lap = sum(passes_work) + sum(calls_work)
    last_lap = 2 * passes_work[0] + sum(calls_work)  # the tensor at least halves with each step
    setup = TIMINGS.solve + TIMINGS.step * len(tour) + sum(own.setup for own in swept.values())
    setup += sum(_tables_work(law, way, tour) for law, way in ways.items() if way.kind != "resolvents")
    keeps_factors = tour.uses_busy_sets and len(tour) * tour.all_states <= KEPT_FACTORS
    if keeps_factors:  # they are worked out once
        steps = slowing * TIMINGS.set_step * sum(tour.size(step.kept) for step in tour.lap)
        steady_lap, setup = steps + sum(calls_work), setup + sum(passes_work) - steps
    else:
        steady_lap = sum(swept[k].work if k in swept else passes_work[k] + calls_work[k] for k in range(len(tour)))
    steady_lap += TIMINGS.mixing * stage

    depth = min(_DEEPEST, stage + 1, int(_ANDERSON_BYTES / (16 * stage)))
    depth = depth if depth > 1 else 0
    kept_tables = 16 * sum(way.entries for way in ways.values() if way.kind == "products")
    memory = least_memory(tour) + 8 * copies * tour.all_states + 16 * depth * stage + kept_tables
    memory += max((own.room for own in swept.values()), default=0) + sum(own.kept for own in swept.values())
    if not tour.is_erlang:
        memory += 8 * stage  # the weights of its rounding
    if not tour.uses_busy_sets:
        memory += _NEIGHBOUR_BYTES * tour.density * len(tour) * tour.all_states
    elif keeps_factors:
        memory += 8 * len(tour) * tour.all_states
    return LapCost(setup, lap, steady_lap, last_lap, memory, depth, plan.is_rough)


def _swept_step(tour: PhaseTour, step: TourStep, skew: Skew, walk: AgeingCost, operation: AgeingCost) -> _StepCost:
    """It counts the sweeps and the rows of `erlang_step`. A way by resolvents makes a call for each of its phases."""
    ahead, started = tour.phases[step.machine] + 1, tour.phases[step.machine - 1] + 1  # their states
    rows_swept, others = float(started * ahead), TIMINGS.step_calls  # in the wait
    if walk.kind == "resolvents" and walk.calls:
        rows_swept += (started + 2 * walk.calls - 2) * ahead
    elif walk.kind == "products":
        others += walk.work(tour.size(step.held)) + TIMINGS.call * walk.calls
    if operation.kind == "resolvents":
        rows_swept += operation.calls * started
    else:
        others += operation.work(tour.size(step.kept)) + TIMINGS.call * operation.calls

    places = tour.size(skew.outer) * skew.pitch
    workspace = places * (3 * ahead + started) + 2 * skew.pitch
    terms = _OWN_TERMS + skew.lags + len(skew.outer)
    slowing = 1 + TIMINGS.swept_beyond_cache * (workspace > _CACHED_ENTRIES)
    table = (1 + skew.lags) * skew.pitch
    work = slowing * TIMINGS.swept_term * terms * places * rows_swept + others
    return _StepCost(work, TIMINGS.sweeper + TIMINGS.entry * table, room=8 * workspace, kept=(8 + 4) * table)
