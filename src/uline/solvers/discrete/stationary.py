"""The long-run law of the states, from start-up.

Ties can give the chain several closed classes, each with a stationary law of its own. The long-run law is

    π = Σ_classes P(the chain ends in this class) × its stationary law.

Both factors are numbers of visits: see `visits`. The first is the flow out of the transient states. The second is
in proportion to the visits between two returns to an *anchor*, one state of the class. Neither needs the chain to be
aperiodic.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from uline.errors import LimitError
from uline.numerics.arrays import ROUNDOFF, Array
from uline.solvers.discrete.chain import Stage, StagedChain
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.kernels import Numbers, carry
from uline.solvers.discrete.parameters import SOLVE
from uline.solvers.discrete.visits import Enclosure, TabooSystem

TRANSIENT = -1  # in place of a class

_SCALING_ROUNDOFFS = 6  # a class's total, a quotient and a product


class LongRun(NamedTuple):
    """The chain on its recurrent states, and the law before each of its stages."""

    chain: StagedChain
    laws: list[Enclosure]
    states: int  # transient ones included
    classes: int


def long_run(chain: StagedChain, account: Account, lead_in: StagedChain) -> LongRun:
    """Of a chain that is entered from the one first state of `lead_in`; or in its own first, if that has no stage."""
    classes = _closed_classes(chain)
    recurrent = [own != TRANSIENT for own in classes]
    cut = int(np.argmin([own.sum() for own in recurrent]))  # laps begin where the vectors are shortest
    count = int(classes[cut].max()) + 1
    shares = Enclosure(np.ones(1), np.zeros(1))
    if count > 1:
        shares = _shares(lead_in, chain, cut, classes[cut], account)

    closed = chain.within(recurrent)
    turned = closed.starting_at(cut)
    laws = [_mixed(turned, classes[cut][recurrent[cut]], shares, account)]
    for stage in turned.stages[:-1]:
        laws.append(carried(laws[-1], stage))
    return LongRun(closed, laws[len(laws) - cut :] + laws[: len(laws) - cut], lead_in.size + chain.size, count)


def carried(law: Enclosure, stage: Stage) -> Enclosure:
    """The law after one more step."""
    values = stage.carry(law.values)
    return Enclosure(values, stage.carry(law.errors) * (1 + stage.roundoff) + stage.roundoff * values)


def totals(values: Array, groups: NDArray[np.integer], count: int) -> Array:
    """The sum over each group. It is within two roundoffs, however large the group."""
    return carry(values, groups.astype(np.int32)[:, None], np.ones(1), count)


def anchors_of(chain: StagedChain, law: Array) -> NDArray[np.bool_]:
    """A mask of the likeliest state of each class, on the first stage of a chain without transient states."""
    return _likeliest(law, _closed_classes(chain)[0])


def _closed_classes(chain: StagedChain) -> list[Numbers]:
    """For each stage, the closed class of each state: the strongly connected component, if nothing leads out of it."""
    count, labels = csgraph.connected_components(chain.matrix(), connection="strong")
    by_stage = np.split(labels, np.cumsum([len(stage.states) for stage in chain.stages])[:-1])
    is_closed = np.ones(count, bool)
    for stage, own, following in zip(chain.stages, by_stage, [*by_stage[1:], by_stage[0]], strict=True):
        leaves = (following[stage.successors] != own[:, None]).any(axis=1)
        is_closed[own[leaves]] = False
    numbers = np.where(is_closed, np.cumsum(is_closed) - 1, TRANSIENT).astype(np.int32)
    return [numbers[own] for own in by_stage]


def _shares(lead_in: StagedChain, chain: StagedChain, cut: int, classes: Numbers, account: Account) -> Enclosure:
    """The chance of ending in each class. `classes` are those of the states at the cut."""
    start = np.eye(1, len((lead_in.stages or chain.stages)[0].states))[0]
    for stage in (*lead_in.stages, *chain.stages[:cut]):
        start = stage.carry(start)
    turned, is_recurrent = chain.starting_at(cut), classes != TRANSIENT
    arrivals, errors = start, np.zeros_like(start)
    if (source := start * ~is_recurrent).any():
        system = TabooSystem(turned, is_recurrent, account)
        visits = system.enclosure(source, system.solve(source))
        arrivals, errors = start + turned.lap(visits.values), turned.lap(visits.errors)
    roundoff = lead_in.roundoff + 3 * chain.roundoff  # of the first steps, the last lap, and the sums below
    errors = errors + roundoff * (arrivals + errors)
    count = int(classes.max()) + 1
    return Enclosure(*(totals(flow[is_recurrent], classes[is_recurrent], count) for flow in (arrivals, errors)))


def _mixed(chain: StagedChain, classes: Numbers, shares: Enclosure, account: Account) -> Enclosure:
    """The classes' stationary laws on the first stage of a chain without transient states, weighted by `shares`."""
    count = len(shares.values)
    law = np.ones(len(classes))
    for _ in range(SOLVE.anchor_laps):
        law = chain.lap(law)
    for _ in range(SOLVE.refinements):
        anchors = _likeliest(np.abs(law), classes)
        system = TabooSystem(chain, anchors, account)
        law = system.solve(anchors.astype(float))
        if np.abs(law).max() * SOLVE.rarest_anchor < 1:
            break
    visits, errors = system.enclosure(anchors.astype(float), law)

    # π = share × visits / total, in which each of the three has an error.
    total, total_error = totals(visits, classes, count), totals(errors, classes, count)
    if np.any(total_error >= total / 2):
        raise LimitError("it settles so slowly that no error could be proven.")
    factor = shares.values / total
    greatest_factor = (shares.values + shares.errors) / (total - total_error) * (1 + _SCALING_ROUNDOFFS * ROUNDOFF)
    return Enclosure(
        visits * factor[classes], errors * greatest_factor[classes] + visits * (greatest_factor - factor)[classes]
    )


def _likeliest(law: Array, classes: Numbers) -> NDArray[np.bool_]:
    """A mask of one state in each class."""
    order = np.lexsort((-law, classes))
    mask = np.zeros(len(law), bool)
    mask[order[np.diff(classes[order], prepend=-1) > 0]] = True
    return mask
