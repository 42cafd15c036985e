"""The distribution of the wait at each machine: the chain of each visit's wait, and the time spent in its states.

A visit's wait is over with one taking of a *final* step: the start of its operation, or the leaving of a hand-over that
may be full. With d(t) the fewest tokens on any path from step t to that one, it needs just the takings N_t ≤ 1 - d(t).
Nothing that only later takings use can change it. So the wait runs on the net with those `limits`, whose chain is far
smaller than the line's, and which ends. Each state of the line in which the worker waits is projected onto that chain.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.errors import LimitError
from uline.model.routes import token_distances
from uline.numerics.arrays import Array
from uline.numerics.distributions import Distribution
from uline.runtime import memory, progress
from uline.runtime.jit import kernel
from uline.runtime.threads import one_blas_thread
from uline.solvers.ctmc import cost, iteration
from uline.solvers.ctmc.blocks import IS_WATCHED, PLACE, Blocks, Scratch, scratch_for, search
from uline.solvers.ctmc.cascades import START, connect, look
from uline.solvers.ctmc.chain import Chain
from uline.solvers.ctmc.iteration import Allowance, Occupancy
from uline.solvers.ctmc.passage import Passage, distribution
from uline.solvers.ctmc.phases import Rows
from uline.solvers.ctmc.size import MOST_STATES
from uline.solvers.ctmc.tables import NONE, Net, Numbers, Table

_SHARE_FOR_THE_LAW = 0.25  # of the budget, for each of refining and polishing it
_BYTES_A_MOVE = 120  # as triples, and in the sparse matrices that are cut from those


class _Visit(NamedTuple):
    """To a machine, for one product of the round."""

    machine: int
    places: list[int]  # in which the worker may wait, in turn
    operation: int  # its place
    final: int


class _Account:
    """Counts work, and raises `LimitError` before the budget is passed."""

    def __init__(self, budget: float) -> None:
        self.budget, self.spent = budget, 0.0

    def spend(self, work: float) -> None:
        if self.spent + work > self.budget:
            raise LimitError("the waits' distributions are beyond the budget.")
        self.spent += work


def wait_distributions(chain: Chain, found: Occupancy, budget: float) -> tuple[tuple[Distribution, ...] | None, float]:
    """One for each machine, or None if any is beyond the budget, the memory or `passage`. And the work spent."""
    account, net, products = _Account(budget), chain.net, chain.tables.products
    try:
        account.spend(cost.work_of_distances(chain.tables.steps))
        distances = token_distances(
            chain.tables.steps, zip(*(each.tolist() for each in (net.sources, net.targets, net.lags)), strict=True)
        )
        times, law_error = _polished(chain, found, account)
        by_machine: list[list[_Visit]] = [[] for _ in chain.line.machines]
        for visit in _visits(chain):
            by_machine[visit.machine].append(visit)

        waits = []
        with one_blas_thread():
            for machine, visits in enumerate(by_machine):
                progress.report("working out the waits", machine / len(by_machine))
                passage = _joined([_passage(chain, visit, distances, times, account.spend) for visit in visits])
                # Mass in a wrong state of the cut miscounts at most all the waits that end within a round.
                most_waits = sum(int(chain.takings[visit.final]) for visit in visits) / products
                error = min(law_error * most_waits, 1.0)
                waits.append(distribution(passage._replace(times=passage.times / products), error, account.spend))
    except LimitError:
        return None, account.spent
    return tuple(waits), account.spent


def _polished(chain: Chain, found: Occupancy, account: _Account) -> tuple[Array, float]:
    """The times in all states, from a law whose small entries are good too; and an estimate of that law's error.

    The acceleration leaves errors of one size in all entries, which would swamp a rare jam and so a far tail. A plain
    lap only averages, and after as many as the greatest `takings`, every token on the cut has been drawn afresh.
    """
    lap = cost.work_per_lap(chain.size)
    allowance = Allowance.at_most(_SHARE_FOR_THE_LAW * account.budget / lap)
    polishing = min(int(chain.takings.max()) + 1, allowance.laps)
    account.spend(polishing * lap)
    refined = iteration.occupancy(chain, 0.0, allowance, found.law)
    account.spend(refined.laps * lap)

    law, times = np.maximum(refined.law, 0.0), refined.times
    clipped = float(law.sum()) - 1
    for _ in range(polishing):
        law = chain.forward(law / law.sum(), times)
    law_error = refined._replace(gain=max(refined.gain, found.gain)).law_error + chain.forward_rounding
    return np.maximum(times, 0.0, out=times), law_error + 2 * max(clipped, 0.0)


def _visits(chain: Chain) -> Iterator[_Visit]:
    """A worker may wait for the others at a synchronised start, then at the machine, and then at a full hand-over."""
    sources, targets, stands = chain.net.sources.tolist(), chain.net.targets.tolist(), chain.tables.stands
    operations = {sources[number]: number for number, place in enumerate(chain.tables.places) if place.kind is None}
    leavings = {sources[stand.place]: stand.place for stand in stands if stand.is_at_a_hand_over}
    meetings = {(targets[stand.place], stand.machine): stand.place for stand in stands if stand.is_at_a_meeting}
    for machine, place, _, is_at_machine in stands:
        if is_at_machine:
            operation = operations[targets[place]]
            in_turn = meetings.get((sources[place], machine)), place, leavings.get(targets[operation])
            places = [each for each in in_turn if each is not None]
            yield _Visit(machine, places, operation, targets[places[-1]])


def _passage(chain: Chain, visit: _Visit, distances: Array, times: Array, spend: Callable[[float], None]) -> Passage:
    """The chain of this visit's wait, with the time that a round of the line spends in each of its states."""
    steps = chain.tables.steps
    limits = 1 - distances[:, visit.final].astype(np.int64)
    net = chain.net._replace(limits=limits, branches=np.zeros_like(chain.net.branches))
    origins, seeds = _seeds(chain, net, visit, spend)
    volumes = chain.blocks.offsets[origins + 1] - chain.blocks.offsets[origins]
    paid = 0

    def vet(blocks: Blocks, found: int, searched: int) -> None:
        nonlocal paid
        spend(cost.work_of_cascades(steps, blocks.first_axes[searched] - paid))
        paid, moves = blocks.first_axes[searched], blocks.offsets[found] + blocks.first_links[searched]
        if moves > MOST_STATES or not memory.fits(_BYTES_A_MOVE * moves):
            raise LimitError("the chain of a wait does not fit in memory.")

    blocks, seeded = search(net, seeds, vet)
    states, per_block = int(blocks.offsets[-1]), np.diff(blocks.offsets)
    most_inner = int(per_block @ np.diff(blocks.first_axes)) * int(np.diff(chain.tables.moves.starts).max())
    spend(cost.work_of_visit(float(volumes.sum()), most_inner + len(blocks.weights)))
    if not memory.fits(_BYTES_A_MOVE * (most_inner + len(blocks.weights))):
        raise LimitError("the chain of a wait does not fit in memory.")

    spent, room = np.zeros(states), int(volumes.max(initial=1))
    links = np.empty((room, 2), np.int32), np.empty(room)
    _project(chain.net, chain.blocks, origins, times, net, blocks, seeded, spent, scratch_for(net), *links)
    inner, rates, is_walking = np.empty((most_inner, 2), np.int32), np.empty(most_inner), np.zeros(states, bool)
    count = _list_moves(net, chain.tables.moves, blocks, visit.places[0], inner, rates, is_walking)
    spent[is_walking] = 0

    sources, targets = np.concatenate([inner[:count], blocks.links]).T.astype(np.int64)
    is_over = np.repeat(blocks.rows[:, visit.final] == 1, per_block)
    start, end = net.sources[visit.operation], net.targets[visit.operation]
    is_operating = (blocks.rows[:, start] == limits[start]) & (blocks.rows[:, end] < limits[end])
    is_silent = np.repeat(is_operating, per_block)
    all_rates = np.append(rates[:count], blocks.weights)
    return Passage(sources, np.where(is_over[targets], NONE, targets), all_rates, spent, is_silent)


def _seeds(chain: Chain, net: Net, visit: _Visit, spend: Callable[[float], None]) -> tuple[Table, Numbers]:
    """For each token of a worker who may be waiting: its block of the line, and that block's row within the limits."""
    steps, rows = chain.tables.steps, chain.blocks.rows[: chain.inner]
    takes_time = np.diff(chain.blocks.first_axes[: chain.inner + 1]) > 0
    blocks, shifts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for place in visit.places:
        target = net.targets[place]
        held = takes_time * (net.lags[place] + rows[:, net.sources[place]] - rows[:, target])
        is_watched = rows[:, steps + target] == 2 * net.ranks[place] + 1
        for position in range(held.max()):
            blocks.append(np.flatnonzero((held > position) & ~(is_watched & (position == 0))))
            shifts.append(net.limits[target] - (rows[blocks[-1], target] + position + 1))  # its taking is the last
    origins = np.concatenate(blocks)
    spend(cost.work_of_cascades(steps, len(origins)))
    if not memory.fits(3.0 * rows[0].nbytes * len(origins)):  # these rows, and the search's room for as many
        raise LimitError("the chain of a wait does not fit in memory.")

    seeds, limits = rows[origins], net.limits.astype(np.int32)
    counts, progresses = seeds[:, :steps], seeds[:, steps:]
    counts += np.concatenate(shifts).astype(np.int32)[:, None]
    np.minimum(counts, limits, out=counts)
    progresses *= counts < limits
    return origins, seeds


def _joined(passages: list[Passage]) -> Passage:
    """Side by side, as one chain."""
    first, shifted = 0, []
    for passage in passages:
        targets = np.where(passage.targets == NONE, NONE, first + passage.targets)
        shifted.append(passage._replace(sources=first + passage.sources, targets=targets))
        first += len(passage.times)
    return Passage(*map(np.concatenate, zip(*shifted, strict=True)))


@kernel(_nrt=False)
def _project(
    whole_net: Net,
    whole: Blocks,
    origins: Table,
    times: Array,
    net: Net,
    blocks: Blocks,
    seeded: Table,
    spent: Array,
    scratch: Scratch,
    links: Numbers,
    weights: Array,
) -> None:
    """Add the times of each origin's states to those of its seed's, summed over the tokens that are left out."""
    for seed in range(len(origins)):
        origin, block = origins[seed], seeded[seed]
        look(whole_net, whole.rows[origin], scratch.old)
        look(net, blocks.rows[block], scratch.new)
        links[0, 0], links[0, 1], weights[0] = whole.offsets[origin], blocks.offsets[block], 1.0
        for n in range(connect(net, scratch.old, scratch.new, scratch.taken, links, weights, START)):
            spent[np.uint64(links[n, 1])] += times[np.uint64(links[n, 0])]


@kernel(_nrt=False)
def _list_moves(
    net: Net, moves: Rows, blocks: Blocks, walk: int, ends: Numbers, rates: Array, is_walking: NDArray[np.bool_]
) -> int:
    """List the moves (from, to) within the blocks, and return their number.

    Also flag the states in which the last token of the place `walk` still runs. Within the limits it is the worker's.
    """
    count = 0
    for block in range(len(blocks.rows)):
        low, high, stride, previous = blocks.offsets[block], blocks.offsets[block + 1], 1, NONE
        for axis in range(blocks.first_axes[block], blocks.first_axes[block + 1]):
            place, is_watched = blocks.axes[axis, PLACE], blocks.axes[axis, IS_WATCHED]
            extent, phases = net.sizes[place] - is_watched, net.firsts[place] + is_watched
            for s in range(low, high):
                digit = (s - low) // stride % extent
                if place == walk and previous != walk:
                    is_walking[s] = digit + is_watched > 0
                for move in range(moves.starts[phases + digit], moves.starts[phases + digit + 1]):
                    if digit + moves.shifts[move] >= 0:  # or else it leaves the block, by a link
                        ends[count, 0], ends[count, 1] = s, s + moves.shifts[move] * stride
                        rates[count], count = moves.entries[move], count + 1
            stride, previous = stride * extent, place
    return count
