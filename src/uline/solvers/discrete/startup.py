"""The first cycles: the law of the states is carried on from start-up, round by round.

A lap never lengthens a difference of two laws in the 1-norm. So once a lap changes the law by δ, the n-th one after it
finds a mean wait that differs by at most  n ‖δ‖₁ × the longest wait / 2.  The rest is skipped if that is little enough.
"""

import math

import numpy as np

from uline.errors import LimitError
from uline.numerics.arrays import ROUNDOFF
from uline.runtime import progress
from uline.solvers.base import Laps, Request
from uline.solvers.discrete import cost
from uline.solvers.discrete.atoms import PAIRWISE_ROUNDOFFS
from uline.solvers.discrete.chain import from_start_up
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.steady import exit_zone, handwork, moved_by_ticks, waiting
from uline.solvers.discrete.steps import Round

_SKIPPED_SHARE = 0.5  # of the error wanted, that skipping may take


def first_cycles(round_: Round, cycles: int, request: Request) -> Laps:
    """Each to the roundoff, or to the tolerance once the line has settled."""
    line, products, account = round_.line, round_.products, Account(request.budget)
    rounds = math.ceil(cycles / products)
    laps = min(rounds, cost.USUAL_LAPS)
    chain = from_start_up(round_.steps, account, laps, rounds)
    times = {number: round_.unit.times(waiting(chain.stages[number])) for number, _ in round_.operations()}
    longest = sum(float(own.max()) for own in times.values())
    zone, sharing = exit_zone(round_)
    busy = np.array(handwork(round_, zone))

    waits, skipped = np.zeros((rounds, len(times))), 0.0  # [round, product × machine]
    law = np.eye(1, len(chain.stages[0].states))[0]
    for done in range(1, rounds + 1):
        progress.report("following the line from start-up", done / rounds)
        before = law
        for number, stage in enumerate(chain.stages):
            if number in times:
                waits[done - 1, stage.step.event] = np.sum(law * times[number])
            law = stage.carry(law)
        account.spent += 2 * chain.lap_work
        change = float(np.abs(law - before).sum()) + chain.roundoff
        skipped = (rounds - done) * change * longest / 2
        if skipped <= _SKIPPED_SHARE * request.tol * busy.max() or account.left < 0:
            waits[done:] = waits[done - 1]
            break
    if skipped > longest:
        raise LimitError(f"{cycles:,} cycles of its {chain.size:,} states take more work than is allowed.")

    waits = waits.reshape(-1, len(line))[:cycles]
    lengths = (np.resize(busy, cycles) + waits[:, zone].sum(axis=1)) / sharing
    roundoff = (done * chain.roundoff + PAIRWISE_ROUNDOFFS * ROUNDOFF) * sharing * float(lengths.max())
    moved = 2 * rounds * moved_by_ticks(round_)  # a lap is the difference of two ends, each moved by all before it
    return Laps("bounded", lengths, waits, skipped + roundoff + moved, account.spent)
