"""The mean time of a round, for a chain that is given by a rule for the moves from each state.

State i moves to j with the weight w_ij, a rate or a chance. It takes the time t_i / Σ_j w_ij in the mean. Every round
passes once through the *border*, a set E of states. On a closed class, the bias h and the mean time c of a round solve
the Poisson equation

    Σ_j w_ij (h_i - h_j) + c [i ∈ E] Σ_j w_ij = t_i.

It fixes h up to a constant, so h is 0 at the first state of E, and c takes its place among the unknowns.

The long run of an event graph does not depend on how it starts: a change of the first times moves no later time by
more than itself. So every closed class has the same c, and one of them is enough.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from uline.errors import InputError
from uline.runtime import progress
from uline.solvers.rational.cost import SystemSize, require_room

_CHECK_EVERY = 500  # states that are listed between two looks at the limit


class State(NamedTuple):
    """The states of one `stage` can serve as the border. Those of the stage None cannot."""

    stage: int | None
    content: Any  # hashable


class RationalMoves(NamedTuple):
    """From one state."""

    weights: dict[State, Fraction]  # w_ij
    time: Fraction  # t_i


class _Row(NamedTuple):
    """The same with the states numbered, and scaled so that the weights are whole and have no common factor."""

    weights: dict[int, int]
    time: Fraction


def round_time(start: State, moves_from: Callable[[State], RationalMoves], stages: int) -> Fraction:
    """c, where stages are numbered from 0. Raises `LimitError`, with a clause, once the chain proves too large."""
    if find_spec("flint") is None:
        raise InputError(
            'A fraction for random times needs python-flint. Install uline with its extra, pip install ".[exact]", '
            "or run pip install python-flint."
        )
    from uline.solvers.rational.lifting import System, wanted_unknown

    states, rows = _listed(start, moves_from, stages)
    members = _closed_class(rows)
    by_stage = defaultdict(list)
    for state in members:
        if (stage := states[state].stage) is not None:
            by_stage[stage].append(state)
    border = min(by_stage.values(), key=len)

    numbers = {state: number for number, state in enumerate(members)}
    unit = Fraction(1, math.lcm(*(rows[state].time.denominator for state in members)))  # of time, so that b is whole
    in_border = set(border)
    equations = [_equation(state, rows[state], border[0], state in in_border) for state in members]
    system = System(
        rows=[{numbers[state]: entry for state, entry in equation.items()} for equation in equations],
        right=[int(rows[state].time / unit) for state in members],
        border=[numbers[state] for state in border],
    )
    blocks = system.blocks()
    orders = (len(border), *map(len, blocks))
    require_room(SystemSize(len(members), sum(map(len, equations)), max(system.heights()), orders), is_whole=True)
    return wanted_unknown(system, blocks) * unit


def _equation(state: int, row: _Row, anchor: int, ends_round: bool) -> dict[int, int]:
    """The Poisson equation's left side at one state. The column of the `anchor` is that of c."""
    outflow = sum(row.weights.values())
    entries = {target: -weight for target, weight in row.weights.items()}
    entries[state] = entries.get(state, 0) + outflow
    entries.pop(anchor, None)
    return entries | {anchor: outflow} if ends_round else entries


def _listed(start: State, moves_from: Callable[[State], RationalMoves], stages: int) -> tuple[list[State], list[_Row]]:
    """The states that can be reached, breadth first, and the moves from each."""
    states, rows = [start], []
    numbers = {start: 0}
    entries, height, in_stage = 0, 0.0, [0] * stages
    for state in states:
        weights, time = moves_from(state)
        denominator = math.lcm(*(weight.denominator for weight in weights.values()))
        common = math.gcd(*(weight.numerator for weight in weights.values()))
        whole = {}
        for target, weight in weights.items():
            if (number := numbers.setdefault(target, len(states))) == len(states):
                states.append(target)
            whole[number] = weight.numerator // common * (denominator // weight.denominator)
        rows.append(_Row(whole, time * denominator / common))

        if state.stage is not None:
            in_stage[state.stage] += 1
        entries += len(whole) + 1
        height += math.log2(sum(whole.values()))
        if len(rows) % _CHECK_EVERY == 0 or len(whole) > _CHECK_EVERY:
            progress.report(f"listing states: {len(states):,} so far")
            ahead = len(states) / len(rows)  # those that are known but not yet followed are taken to be alike
            size = SystemSize(len(states), round(ahead * entries), ahead * height, blocks=(min(in_stage),))
            require_room(size, is_whole=False)
    return states, rows


def _closed_class(rows: list[_Row]) -> list[int]:
    """The states of the smallest one."""
    from scipy.sparse import csgraph, csr_array

    sources, targets = np.array([(state, target) for state, row in enumerate(rows) for target in row.weights]).T
    graph = csr_array((np.ones(len(sources)), (sources, targets)), (len(rows), len(rows)))
    count, labels = csgraph.connected_components(graph, connection="strong")
    left = labels[sources[labels[sources] != labels[targets]]]
    closed = np.setdiff1d(np.arange(count), left)
    smallest = closed[np.bincount(labels)[closed].argmin()]
    return np.flatnonzero(labels == smallest).tolist()
