"""The variance rate, from Poisson's equation; and the autocovariances of the gaps, from a lap for each lag.

The reference of the states is a clock that stays within a bounded time of the exit's. So the two have the same variance
rate. Let R be its advance in a lap from X to X', with the long-run mean ρ. Then the bias function h solves

    h(x) = E [R + h(X') | X = x] - ρ,        h = 0 at one anchor in each closed class.

That makes  Σ (R - ρ) + h(X_n)  a martingale, whose variance grows in each lap by

    σ² = E Var [R + h(X') | X].

The cycle time does not depend on the first state. So all closed classes share ρ, and σ² is their weighted mean.
The chain may be periodic, and a sequence's fixed pattern lies wholly within a lap. All times here are in ticks.
"""

import math

import numpy as np

from uline.errors import LimitError
from uline.numerics.arrays import ROUNDOFF, Array
from uline.solvers.base import Correlations
from uline.solvers.discrete import cost
from uline.solvers.discrete.atoms import PAIRWISE_ROUNDOFFS, enclosed_mean
from uline.solvers.discrete.chain import StagedChain
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.gap import between_exits, gap_sd
from uline.solvers.discrete.moments import AdvanceMoments, moments
from uline.solvers.discrete.parameters import SOLVE
from uline.solvers.discrete.period import Period
from uline.solvers.discrete.stationary import LongRun, anchors_of, totals
from uline.solvers.discrete.visits import Enclosure, TabooSystem

_RESIDUAL_ROUNDOFFS = 3  # the sum and the two differences that form a residual from a lap
_WEIGHING_ROUNDOFFS = 6  # in a step of `_weighted`: three products, two sums and a difference


def correlations(period: Period, found: LongRun, lags: int, account: Account) -> Correlations:
    """Raises `LimitError` where the account does not suffice."""
    tick, products = float(period.unit.length), period.products
    cut = int(np.argmin([len(stage.states) for stage in found.chain.stages]))  # where the vectors are shortest
    chain, law = found.chain.starting_at(cut), found.laws[cut]

    lap = moments(chain.stages)
    mean, mean_error = enclosed_mean(lap.means, law)
    mean_error += lap.mean_roundoff(law)
    bias = _bias(chain, law, lap, mean, mean_error, account)
    variance, variance_error = _martingale_variance(chain, law, bias)
    account.spent += 2 * cost.work_of_moments(chain.lap_work)

    covariances = errors = np.empty(0)
    if lags:
        cycle, cycle_error = mean / products, mean_error / products
        sd, sd_error = (value / tick for value in gap_sd(period, found, cycle * tick, cycle_error * tick))
        covariances, errors = _autocovariances(period, found, cycle, cycle_error, lags, account)
        covariances[0], errors[0] = sd**2, sd_error * (2 * sd + sd_error)

    # Putting the times on ticks moves a gap by so much. It is 0 for times typed as decimals.
    moved = period.moved_by_ticks(period.steps) / period.rounds
    rate, rate_error = variance * tick**2 / products, variance_error * tick**2 / products
    covariances, errors = covariances * tick**2, errors * tick**2
    rate_error += moved * (2 * math.sqrt(rate) + moved)
    errors += moved * (2 * np.sqrt(covariances[:1]) + moved)
    return Correlations("bounded", rate, rate_error, covariances, errors)


def _bias(
    chain: StagedChain, law: Enclosure, lap: AdvanceMoments, mean: float, mean_error: float, account: Account
) -> Enclosure:
    """h, by iterative refinement. Its error is (I - Q)⁻¹ times the residual, which `TabooSystem.bound` encloses."""
    anchors = anchors_of(chain, law.values)
    system = TabooSystem(chain, anchors, account, is_backward=True)
    source, bias = lap.means - mean, np.zeros(len(anchors))
    source_error = mean_error + lap.roundoff * np.sqrt(lap.squares)
    for refinement in range(SOLVE.refinements + 1):
        residual = np.where(anchors, 0.0, source + chain.back(bias) - bias)
        sizes = np.abs(source) + chain.back(np.abs(bias)) + np.abs(bias)
        doubt = source_error + (chain.back_roundoff + _RESIDUAL_ROUNDOFFS * ROUNDOFF) * sizes
        account.spent += 2 * chain.lap_work
        if np.all(np.abs(residual) <= doubt) or refinement == SOLVE.refinements:
            break
        gain = max(SOLVE.gain, float(doubt.min() / np.linalg.norm(residual)))
        bias = np.where(anchors, 0.0, bias + system.solve(residual, gain))
    return Enclosure(bias, np.where(anchors, 0.0, system.bound(np.abs(residual) + doubt)))


def _martingale_variance(chain: StagedChain, law: Enclosure, bias: Enclosure) -> tuple[float, float]:
    """σ² and its proven error. By Minkowski's inequality, an error e in h moves σ by at most √(E e²)."""
    ahead = moments(chain.stages, bias.values)
    variance = float(np.sum(law.values * ahead.variances))
    error = float((law.errors + (ahead.roundoff + PAIRWISE_ROUNDOFFS * ROUNDOFF) * law.values) @ ahead.variances)
    moved = math.sqrt((law.values + law.errors) @ bias.errors**2) + ahead.mean_roundoff(law)
    error += moved * (2 * math.sqrt(variance + error) + moved)
    return (variance, error) if variance > error else (0.0, variance + error)


def _autocovariances(
    period: Period, found: LongRun, cycle: float, cycle_error: float, lags: int, account: Account
) -> tuple[Array, Array]:
    """[lag], with their errors, but for lag 0. Let gap j of the period lead from the state X_j to X_(j + 1), and

        μ_j(x) = E [G_j - c; X_(j + 1) = x],        f_j,l(x) = E [G_(j + l) - c | X_j = x].

    Then  γ_l  is the mean over j of  μ_j · f_(j + 1),(l - 1),  and  f_j,l = P_j f_(j + 1),(l - 1).  No P_j lets the
    greatest entry of an f or of its error grow. So once all f are within their error, so are all later γ.
    """
    gaps = between_exits(period, found)
    lag_work = 2 * found.chain.lap_work + cost.TIMINGS.stage * len(gaps)
    account.spent += 3 * cost.work_of_moments(found.chain.lap_work)  # the sd, the f and the μ
    if len(gaps) > 1 and lags * lag_work > account.left:  # a pattern that repeats never dies away
        raise LimitError(f"following its {found.chain.size:,} states for {lags:,} gaps would take too long.")

    weights = [_weighted(chain, law, cycle) for chain, law in gaps]
    own = [moments(chain.stages) for chain, _ in gaps]
    futures = [gap.means - cycle for gap in own]
    future_error = cycle_error + max(gap.roundoff * math.sqrt(gap.squares.max()) for gap in own) + ROUNDOFF * cycle
    total_weight = float(np.mean([np.sum(np.abs(values) + errors) for values, errors in weights]))
    roundoff = max(chain.back_roundoff for chain, _ in gaps)

    covariances, errors = np.zeros((2, lags + 1))
    for lag in range(1, lags + 1):
        greatest = max(float(np.abs(future).max()) for future in futures)
        if greatest <= future_error:
            errors[lag:] = total_weight * (greatest + future_error)
            break
        account.spent += lag_work
        if account.left < 0:
            raise LimitError(f"its gaps were still correlated at lag {lag:,}, when the work allowed was spent.")
        following = [*futures[1:], futures[0]]
        pairs = list(zip(weights, following, strict=True))
        covariances[lag] = math.fsum(np.sum(weight.values * future) for weight, future in pairs) / len(gaps)
        errors[lag] = math.fsum(weight.errors @ np.abs(future) for weight, future in pairs) / len(gaps)
        errors[lag] += total_weight * future_error
        futures = [chain.back(future) for (chain, _), future in zip(gaps, following, strict=True)]
        future_error += roundoff * greatest
    return covariances, errors


def _weighted(chain: StagedChain, law: Enclosure, cycle: float) -> Enclosure:
    """μ after these stages, given the law before them. Its errors leave room for the roundoff of a dot product.

    A step takes μ to  μ P + Σ chance × advance, summed over the transitions into each state. The same steps on the
    absolute values, and from the law's error and roundoff in place of the law, bound the error.
    """
    roundoff = chain.roundoff + (_WEIGHING_ROUNDOFFS * len(chain.stages) + PAIRWISE_ROUNDOFFS) * ROUNDOFF
    chances, doubts = law.values, law.errors + roundoff * (law.values + law.errors)
    values, errors = -cycle * chances, cycle * doubts
    for stage in chain.stages:
        gains, targets = stage.step.advances(stage.states) * stage.step.chances, stage.successors.ravel()
        values = stage.carry(values) + totals((chances[:, None] * gains).ravel(), targets, stage.targets)
        errors = stage.carry(errors) + totals((doubts[:, None] * np.abs(gains)).ravel(), targets, stage.targets)
        chances, doubts = stage.carry(chances), stage.carry(doubts)
    return Enclosure(values, errors)
