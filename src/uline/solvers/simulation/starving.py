"""How far a run can misjudge the rounds in which a zone is short of pieces, where zones may run ahead.

Stock at such a hand-over has no bound, so it remembers a delay for as long as it takes to work it off, and it never
settles if the zones tie.
"""

import numpy as np

from uline.numerics.arrays import Array


def misjudged_shares(paces: Array, errors: Array, unseen: float, starved: Array, step: Array) -> Array:
    """[part]: the share of the rounds in which it may be starved though it seems not to be, or the other way round.

    A part whose pace is s from that of its supply works off a delay x in x / s rounds. So `unseen` delays of u a round
    take up the share u / s.

    If s is within the errors e, it is open which of the two is the slower. The part is then truly starved for at most
    s + e a round, and was for `starved` in the run. Each time it is for about a `step`: the amount by which it gains or
    loses on its supply in a usual round.
    """
    supply, supply_errors = np.maximum.accumulate(paces)[:-1], np.maximum.accumulate(errors)[:-1]
    spare, doubt = np.abs(paces[1:] - supply), errors[1:] + supply_errors
    is_tie = spare <= doubt
    time, each = np.where(is_tie, spare + doubt + starved[1:], unseen), np.where(is_tie, step, spare)
    shares = np.divide(time, each, out=np.ones(len(time)), where=time < each)
    return np.maximum.accumulate(np.r_[0.0, shares])  # what starves a part starves those after it


def usual_steps(batch_paces: Array, rounds: int, usual_deviation: float) -> Array:
    """[part after the first]: the `step` above, from the paces [replicate, batch, part] over so many rounds of copies.

    It is the sd of a round's gain, or less as far as the lattice evens that out. Rare long times can make it far more
    than a usual gain, so it is at most the `usual_deviation` of any time.
    """
    paces = batch_paces.reshape(-1, batch_paces.shape[-1])
    means = paces.mean(axis=0)
    suppliers = [int(means[:part].argmax()) for part in range(1, len(means))]
    return np.minimum((paces[:, 1:] - paces[:, suppliers]).std(axis=0) * rounds**0.5, usual_deviation)
