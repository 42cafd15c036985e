"""The waits of a visit: before its operation, and at a full hand-over after it.

Each of the two is a function of the state before one step, which gives its mean. The distribution of their sum needs
their joint law. So the law of the pair (state, first wait) is carried over the steps between the two.
"""

from collections.abc import Sequence

import numpy as np

from uline.solvers.discrete.chain import Stage
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.pairs import Pairs
from uline.solvers.discrete.ticks import Ticks
from uline.solvers.discrete.visits import Enclosure


def waiting(stage: Stage) -> Ticks:
    """The wait in each state before a step that ends one. The worker's arrival is the reference, and so 0."""
    return stage.states[:, stage.step.inputs].max(axis=1)


def by_cause(stage: Stage) -> Ticks:
    """[state, cause]: for the machine, a piece, another worker. The worker ahead comes first, and a piece last."""

    def latest(*but: str) -> Ticks:
        return stage.states[:, stage.step.inputs[[kind not in but for kind in stage.step.input_kinds]]].max(axis=1)

    free, finished, begun = latest("machine", "piece"), latest("piece"), latest()
    return np.column_stack([finished - free, begun - finished, free])


def both_waits(stages: Sequence[Stage], law: Enclosure, account: Account) -> tuple[Ticks, Enclosure]:
    """The sum of the waits before the first and the last of these stages, for each pair; and the law of the pairs.

    `law` is that of the first stage's states. Raises `LimitError` where the pairs are too many.
    """
    pairs = Pairs.of(waiting(stages[0]), law)
    for stage in stages[:-1]:
        pairs = pairs.after(stage, account)
    return pairs.times[pairs.ranks] + waiting(stages[-1])[pairs.states], pairs.law
