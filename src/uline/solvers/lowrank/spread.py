"""The variance of the gap between two products, from one more lap with the state augmented by a clock.

The gap is the sum of a lap's steps T_k = R_k + W_k + S_k. With C_k the time since the lap began, as step k begins,

    Var(gap) = Σ_k Var T_k + 2 Cov(C_k, W_k),

since the walk and the operation are independent of the past. The clock ages as a machine does, so it is one more
core of the train, with the two functions 1 and C - E C. It starts with the lap, and so lies just ahead of the
machine that was started then.
"""

import math

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.digits import root_error
from uline.solvers.lowrank.fixed_point import FixedPoint
from uline.solvers.lowrank.laps import JUST_STARTED, aged, head_of
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.offsets import ShiftedTime
from uline.solvers.lowrank.parameters import FIGURES, REFINEMENT
from uline.solvers.lowrank.refinement import Refinement, stagnant
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.train import Train, summed_out

_JAM_LENGTHS = 2.0 ** np.arange(40)  # in cycles: the times from which on a tail is looked at


def gap_sd(levels: Refinement[FixedPoint], in_doubt: float) -> tuple[float, float] | tuple[None, None]:
    """The sd and its error, from two levels. `in_doubt` is the share of the waiting that ties leave unsettled."""
    fine, coarse, tour = levels.fine, levels.coarse, levels.fine.model.tour
    assert coarse is not None
    variance, dropped = gap_variance(fine.model, fine.detail.train)
    coarser, dropped_before = gap_variance(coarse.model, coarse.detail.train)
    error = levels.error_per_change * abs(variance - coarser)

    # A covariance is the clock's unit times a wait, and is as wrong as that wait.
    unseen = fine.model.scale * REFINEMENT.dropped_rank_factor * stagnant(dropped, dropped_before)
    error += 2 * _clock_unit(fine.model) * (unseen + fine.detail.wait_error + levels.error)
    error += 2 * sum(_through_jams(visit.processing, tour.at_means, levels.error) for visit in tour.visits)
    variances = sum(time.law.var for visit in tour.visits for time in visit)
    error += 2 * math.sqrt(variances) * levels.error  # a basis that holds a mean square holds it only so well
    error += (FIGURES.tied_variance_factor * in_doubt + REFINEMENT.finest) * variances
    if not math.isfinite(error):
        return None, None
    return math.sqrt(max(variance, 0)), root_error(variance, error)


def gap_variance(model: ReducedModel, train: Train) -> tuple[float, float]:
    """The variance, given the stationary train between two laps; and the greatest singular value that it dropped."""
    count, variance = len(model.steps), 0.0
    unit = _clock_unit(model)
    rounding = Rounding(model.level._replace(most_rank=model.level.most_rank + FIGURES.clock_ranks), thorough=True)
    for index, step in enumerate(model.steps):
        visit = model.tour.visits[index]
        head, state = head_of(train)
        wait = float(state @ step.wait)
        centred_wait = step.wait - wait * np.eye(1, len(state))[0]

        # Var(R + W) = Var R + [E (R + W)² - E R²] - E W (E W + 2 E R)
        square = float(state @ step.basis.dual @ model.arrivals[index].square)
        square += model.builder.square_beyond(visit.processing)
        variance += visit.operation.law.var + visit.walk.law.var + square - wait * (wait + 2 * visit.walk.mean)

        clock = count - index  # its place in the train, once it has one
        if index:
            reading_clock = [*train[1:clock], train[clock][:, 1:], *train[clock + 1 :]]
            variance += 2 * unit * float(centred_wait @ head @ summed_out(reading_clock)[0])
        if index == count - 1:
            break

        # The last node stands for all longer steps. The time that this loses goes to the clock by one more term.
        deviations = model.lattice.points[step.nodes] - (visit.walk.mean + visit.operation.mean + wait)
        lost_time = centred_wait - step.time_law @ deviations
        weights = np.c_[step.time_law, lost_time / unit].T @ head
        ageing = [np.concatenate([matrices, matrices[-1:]]) for matrices in step.ageing]
        ageing.insert(clock - 1, _clock_ageing(deviations / unit, running=index > 0))
        starting = [JUST_STARTED] if index else [JUST_STARTED, JUST_STARTED]  # a machine, and at first the clock too
        train = rounding.after_step(index, weights, aged(ageing, [*train[1:], *starting]))
    return float(variance), rounding.dropped


def _through_jams(processing: ShiftedTime, cycle_time: float, error: float) -> float:
    """Half the error of a mean square wait that comes from a jam of the length L and the chance p.

    The bases are cut for the mean wait, in which an error δ of the age counts as p δ. In the square it counts as
    2 L p δ. So δ is only known to be within `error` / p, and within a cycle. Any tail of the law may be the jam.
    """
    times = processing.law.mean + cycle_time * _JAM_LENGTHS
    chances = np.maximum(processing.law.sf(times), error / cycle_time)
    return float(np.max(processing.law.excess(times) * error / chances))


def _clock_unit(model: ReducedModel) -> float:
    return FIGURES.clock_scale * model.scale * math.sqrt(len(model.steps))


def _clock_ageing(deviations: Array, running: bool) -> Array:
    """[term, function after, function before]. A node adds its deviation; the last term adds time and no mass."""
    matrices = np.zeros((len(deviations) + 1, 2, 2))
    matrices[:-1] = np.eye(2)
    matrices[:, 1, 0] = np.r_[deviations, 1.0]
    return matrices if running else matrices[:, :, :1]
