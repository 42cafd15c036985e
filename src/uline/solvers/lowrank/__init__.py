"""One worker and any laws: the joint law of the machines' ages as a tensor train.

Observe the line whenever an operation ends, and let a machine's *age* be the time since it was started. One step
visits the oldest machine, of age a, and lasts

    T = max(R, I - a) + S,        with R the walk to it, I its processing time and S the operation.

Every other machine ages by T, and the one visited starts again at 0. This is a Markov chain on K - 1 real numbers.
Its law is discretised on a lattice, projected on a reduced basis for each machine, and held as a tensor train. The
stationary law is the fixed point of a lap, and multilevel refinement gives the error.

Read the modules in this order. docs/methods/lowrank.md has the overview, and docs/glossary.md the terms.

    offsets                    the part of each time that never varies is taken out
    levels, spacing, lattice   the resolutions; where a level needs points; interpolation on them
    scout, atom_spacing        a short simulation that finds atoms; the points that it gives where ages have atoms
    overruns, dominance        atoms that survive beside a density; machines that a neighbour makes irrelevant
    arrivals                   one step on the lattice
    pilot, bases, pod          which ages are likely; the reduced bases; the decomposition that finds them
    ageing, terms, sampling    a basis at a later age; the few values of a step's time that stand for all
    steps, model               the steps written in the bases; all that a level needs
    train, range_finder        tensor trains; a sum of them as one of low rank
    sketches, rounding, laps   truncating, and choosing the ranks; a step and a lap of a train
    fixed_point, refinement    the stationary law at one level; level after level, and the error
    steady, waits, spread, startup, slopes, decoupled     the figures
    ties                       what nearly tied machines leave unsettled
    parameters, cost           every tuned constant; every timing coefficient
"""

from uline.solvers.lowrank.solver import LowRankSolver

__all__ = ["LowRankSolver"]
