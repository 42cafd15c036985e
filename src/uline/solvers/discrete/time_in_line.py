"""The distribution of a piece's time in the line, from the start of its first operation to the end of its last.

Before a piece's first operation the reference is the worker's arrival, and after its last it is that operation's end.
So its time is the sum of the reference's advances between the two, less the first wait. The law of the pair (state,
that sum so far) is carried over those steps: about a round for each piece that the line holds.
"""

from dataclasses import replace

from uline.errors import LimitError
from uline.runtime import progress
from uline.solvers.discrete import cost
from uline.solvers.discrete.atoms import Atoms
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.pairs import Pairs
from uline.solvers.discrete.period import Period
from uline.solvers.discrete.stationary import LongRun
from uline.solvers.discrete.waits import waiting


def time_in_line(period: Period, found: LongRun, account: Account) -> Atoms:
    """Raises `LimitError` where the pairs are too many."""
    stages, passages = found.chain.stages, _passages(period)
    if sum(map(len, passages)) * cost.TIMINGS.stage > account.left:
        raise LimitError("following each piece of its period through the line would take too long.")
    cases = []
    for number, steps in enumerate(passages):
        progress.report("following the pieces", number / len(passages))
        pairs = Pairs.of(-waiting(stages[steps[0]]), found.laws[steps[0]])
        for step in steps:
            pairs = pairs.after(stages[step % len(stages)], account, is_running=True)
        cases.append((pairs.times[pairs.ranks], pairs.law))
    atoms = Atoms.of(cases, period.unit)

    # A time that had to be rounded to a tick is off by at most half of one, and each step draws one time.
    rounded = max(map(len, passages)) * float(period.unit.length) * period.unit.is_rounded
    return replace(atoms, hair=max(atoms.hair, rounded))


def _passages(period: Period) -> list[range]:
    """For each piece of the period, the steps from its first operation to its last, numbered on through the laps."""
    last = period.line.machines[-1]

    def loaded(number: int) -> int:
        step = period.steps[number]
        return step.event.piece + step.round * period.round.products

    unloadings = {loaded(number) - last.count * last.holds: number for number in period.exits}
    first_unloaded, passages = min(unloadings), []
    for arrival in period.waits("operation")[0]:
        laps, place = divmod(loaded(arrival) - first_unloaded, period.products)
        passages.append(range(arrival, laps * len(period.steps) + unloadings[first_unloaded + place] + 1))
    return passages
