"""The transfer operator of a step, applied to a train; and a lap of K steps.

Given the step's time T = t_q, all machines but the head age independently, each by a matrix A_p[q] on its own core.
So with G_0 the head's core, a step is a sum of trains with one for each of its terms:

    X' = Σ_q (time_law[:, q] · G_0) (A_0[q] G_1) (A_1[q] G_2) ... (A_{K-2}[q] 1).

The head is contracted away, and the last factor is the machine that was started as the step began.
"""

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.train import Train, TrainSum, masses

JUST_STARTED = np.ones((1, 1, 1))  # the core of a machine of age 0, whose basis is the constant alone


def head_of(train: Train) -> tuple[Array, Array]:
    """The head's core as [function, rank], scaled so that the train has mass 1; and that machine's own state."""
    rest = masses(train[1:])
    core = train[0][0]
    head = core / (core[0] @ rest)
    return head, head @ rest


def advance(model: ReducedModel, index: int, train: Train, rounding: Rounding) -> tuple[Train, Array]:
    """The train after the step to a machine, and that machine's state when the worker set out for it."""
    step = model.steps[index]
    head, state = head_of(train)
    terms = TrainSum(step.time_law.T @ head, train[1:].followed_by(JUST_STARTED), step.ageing)
    return rounding.after_step(index, terms), state


def lap(model: ReducedModel, train: Train, rounding: Rounding) -> tuple[Train, list[Array]]:
    """The train a lap later, and the state of each machine when the worker set out for it."""
    states = []
    for index in range(len(model.steps)):
        train, state = advance(model, index, train, rounding)
        states.append(state)
    return train, states


def mean_waits(model: ReducedModel, states: list[Array]) -> Array:
    """The mean waits of a lap with these states."""
    return np.array([state @ step.wait for state, step in zip(states, model.steps, strict=True)])
