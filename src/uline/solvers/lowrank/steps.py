"""The bases of every machine at every place, and the steps written in them.

A step's time T takes some of the lattice's points, its *nodes*, and a few of those, the *terms* t_q, stand for all.
Given T = t_q, every other machine moves up one place and ages by t_q. Galerkin projection gives the step's tables:

    P(T = t_q | a) = Σ_i time_law[i, q] φ^0_i(a),        φ^p_j(a + t_q) = Σ_i ageing[p][q, i, j] φ^{p+1}_i(a).

So the bases are found backwards from the head. The head's snapshots are what a visit reads. Those of each later place
are the functions of the place before, shifted by a sample of the nodes. The terms are chosen once all bases are known.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.lowrank import ageing, cost
from uline.solvers.lowrank.arrivals import Arrival
from uline.solvers.lowrank.bases import Basis, reduced_basis
from uline.solvers.lowrank.lattice import Indices, Lattice
from uline.solvers.lowrank.terms import ChosenTerms, chosen_terms
from uline.solvers.lowrank.train import Train, empty_packed


class StepTime(NamedTuple):
    """The values that a step's time takes, as points of the lattice."""

    nodes: Indices
    weights: Array  # a positive law on them
    shifts: Indices  # those that give snapshots
    shift_weights: Array


class MachineBases(NamedTuple):
    """One machine, at each place from the head back to its start."""

    bases: list[Basis]
    means: list[Array]  # E φ(a + t) under the typical age before the step that leads there, as [node, function]
    head_weights: Array  # of its ages at the head
    work: float


class ReducedStep(NamedTuple):
    """The visit to one machine."""

    nodes: Indices  # the points that T takes
    terms: Indices  # those of them that stand for all. The last node is the last of these
    interpolation: Array  # [node, term]
    basis: Basis  # of the machine visited, at the head
    time_law: Array  # [function of that basis, term]
    wait: Array  # [function of that basis]: the mean wait
    ageing: Train  # for each other machine, oldest first: [term, function before, function after]
    dropped: float  # the error that the choice of terms leaves
    work: float  # of building it

    def on_terms(self, weights: Array) -> Array:
        """Weights on all points moved to the terms, along the last axis."""
        return lumped(weights, self.nodes) @ self.interpolation


def lumped(weights: Array, nodes: Indices) -> Array:
    """Weights on all points moved to the nodes, along the last axis. The first and last node take the tails."""
    return np.add.reduceat(weights, np.concatenate([[0], nodes[1:]]), axis=-1)


def machine_bases(
    lattice: Lattice,
    snapshots: Array,
    times: Sequence[StepTime],
    weights: Array,
    typical: Array,
    cut: float,
    strength: float,
) -> MachineBases:
    """Follow a machine back from the head, whose snapshots are given.

    `times` are those of the steps that lead to each place. `weights` and `typical` are laws of its age, as
    [place, point]. `cut` and `strength` are as in `reduced_basis`.
    """
    basis = reduced_basis(snapshots, weights[0], typical[0], cut, strength)
    bases, means, work = [basis], [], cost.work_of_basis(snapshots, basis.size)
    for place, time in enumerate(times[:-1], 1):
        if basis.size == 1:  # nothing reads the age, here or at any later place
            means.append(np.ones((len(time.nodes), 1)))
        else:
            means.append(ageing.means(lattice.sums, basis.functions, time.nodes, typical[place]))
            snapshots = ageing.snapshots(lattice.sums, basis.functions / basis.scales, time.shifts, time.shift_weights)
            basis = reduced_basis(snapshots, weights[place], typical[place], cut, strength, expected=basis.size)
            work += cost.work_of_basis(snapshots, basis.size) + cost.work_of_means(lattice.size, len(time.nodes))
        bases.append(basis)
    means.append(basis.functions[times[-1].nodes])  # the machine has just been started, so its age before is 0
    return MachineBases(bases, means, weights[0], work)


def reduced_step(
    lattice: Lattice, arrival: Arrival, time: StepTime, machines: Sequence[MachineBases], term_cut: float
) -> ReducedStep:
    """The visit to the first of `machines`, which are in the order of their ages. With no cut, all nodes are terms."""
    visited, *others = machines
    time_laws = lumped(arrival.step, time.nodes)
    chosen = ChosenTerms.all(len(time.nodes))
    if term_cut:
        means = [machine.means[place] for place, machine in enumerate(others)]
        chosen = chosen_terms(means, time.weights, np.sqrt(visited.head_weights)[:, None] * time_laws, term_cut)
    terms = time.nodes[chosen.places]

    after = [machine.bases[place] for place, machine in enumerate(others)]
    before = [machine.bases[place] for place, machine in enumerate(others[:-1], 1)]
    sizes_before = [*(basis.size for basis in before), 1]
    shapes = [(len(terms), size, basis.size) for size, basis in zip(sizes_before, after, strict=True)]
    matrices = Train(empty_packed(np.array(shapes)))
    for old, new, out in zip(before, after, matrices, strict=False):
        ageing.project(lattice.sums, new.functions, terms, old.dual, out)
    matrices[-1][:, 0] = after[-1].functions[terms]

    head = visited.bases[0]
    time_law, wait = head.dual @ time_laws @ chosen.interpolation, head.dual @ arrival.wait
    work = cost.work_of_step(lattice.size, len(time.nodes), matrices.packed.shapes)
    return ReducedStep(time.nodes, terms, chosen.interpolation, head, time_law, wait, matrices, chosen.dropped, work)
