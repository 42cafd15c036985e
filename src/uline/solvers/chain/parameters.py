"""The tolerances and allowances of the method: what each trades, and how it was set.

    [derived]   follows from floating-point arithmetic, or from a tail bound
    [tested]    chosen by hand, and part of a stated error, which the cases in tests/ check against known values
    [by hand]   chosen by judgement. It changes the work, and no stated error rests on it

The sizes of blocks and rows stand beside their kernels, and timing coefficients in `cost`.
"""

from typing import NamedTuple


class TruncationParameters(NamedTuple):
    """Where series and quadratures end."""

    tail: float = 1e-19  # of a law, that its quadrature leaves out. [derived]
    series_error: float = 1e-15  # relative, in any machine's chance of being busy, from cutting a series. [derived]
    quadrature_error: float = 3e-14  # of the mass, allowed for a law's own quadrature. [tested] on gamma laws
    score: float = 10  # standard deviations of a Poisson count, beyond which its chance is below 1e-21. [derived]
    busy_score: float = 17  # the same for a machine's being busy, whose tiny chances keep their digits. [by hand]
    usual_score: float = 8  # at which a series mostly ends, for the forecast of its work. [by hand]
    spare_terms: int = 20  # for a small count, whose tail is heavier than a normal one. [derived]
    panel: float = 1.5  # its length in √(mean count): three standard deviations, which 16 nodes resolve. [tested]


class RoundoffCounts(NamedTuple):
    """The roundoffs that the proof allows, counted from the kernels' operations with some to spare. [derived]"""

    an_entry: int = 6  # of a tensor of phases, beyond two for each axis: scaling, the divisor and the division
    a_sum: int = 16  # beyond the log₂ N of pairwise summation, for the blocks that NumPy sums in turn
    least_an_entry: int = 4  # in either form, such as a factor λ / (λ + μ_A) of a transform
    a_set_machine: float = 1.5  # for each machine, in the sums μ_A
    a_set_step: int = 8  # in the formulas of alpha and beta, and of the step
    a_poisson_step: int = 30  # in a row of Poisson chances, for each standard deviation from the mode, [tested]
    a_poisson_row: int = 24  # and in scaling it. [tested]


class IterationParameters(NamedTuple):
    """The forward and the adjoint iteration. [by hand]"""

    negligible: float = 1 / 16  # of the allowance for rounding: a smaller residual would not improve the error
    patience: int = 10  # laps without progress, after which any residual within that allowance is taken for noise
    chance_safety: float = 4  # on gain × residual, as the error of a probability. [tested]
    adjoint_safety: float = 10  # likewise for the bias function, whose gain is seen less well. [tested]
    finest_adjoint: float = 1e-13  # the tolerance below which its residual is rounding. [derived]
    slopes_share: float = 1 / 3  # of the budget, for each of the two iterations. The rest is for the complex steps
    complex_step: float = 1e-30  # over the cycle time. Its square is far below rounding, far above underflow. [derived]


class SweepParameters(NamedTuple):
    """Where a step goes by `sweeps`, and how. [by hand], from timings of 4 to 13 machines of 1 to 40 phases"""

    row: int = 2000  # the least entries of a row, if there are so many. Shorter ones have more holes
    fewest_entries: int = 8000  # of the walk's tensor. With fewer, sweeps save little, and need not be compiled
    least_fill: float = 0.4  # the share of a row's diagonals that must be moves, for sweeps to beat `resolvent`
    shared: float = 5e6  # places swept in a step, from which on threads save more than waking them costs
    tiles: int = 8  # for the threads to share, at least. More balance them better, but use the caches less well


class PrecisionParameters(NamedTuple):
    """The laps in single precision, whose error is about 2e-7 of what they are given. [by hand]"""

    fewest_entries: int = 20_000  # of the walk's tensor. With fewer, a lap's time is mostly that of its calls
    first_fall: float = 5e-4  # of the residual, before the first exact lap: the next then has two digits to spare
    fall: float = 1e-5  # likewise between exact laps. It may be greater, as the iteration is about to end
    slowest: float = 0.8  # ratio of two residuals, beyond which all further laps are exact
    mass: float = 2.0**80  # of a state, so that chances down to 1e-62 keep their digits. [derived]
    widest_rates: float = 1e6  # ratio of the greatest to the least, up to which that mass cannot overflow. [derived]


class GapParameters(NamedTuple):
    """The distributions of the gap between two products, and of a piece's time in the line. [by hand]"""

    least_work: float = 0.3  # is spent on it: about the time of starting Python
    solves: float = 3  # or the work of so many solves, if that is more
    while_rough: float = 10  # times the first, or so many solves, while its error is above 1e-4
    roughest: float = 3e-3  # beyond this error a simulation does better, so it is not given
    fewest_points: int = 66  # that an inversion takes. A time in the line that cannot afford them is simulated
    usual_share: int = 4  # it takes a part in so many of those that it can afford, once its error is below 1e-4
    most_points: int = 5000  # at which the transform is evaluated
    most_atoms: int = 4096  # that are taken out before the inversion
    most_entries: int = 1 << 23  # of the states that are carried for all of them together
    same_time: float = 1e-13  # of a lap: sums of atoms that are this near are one. [derived]


TRUNCATION = TruncationParameters()
ROUNDOFF_COUNTS = RoundoffCounts()
ITERATION = IterationParameters()
SWEEPS = SweepParameters()
PRECISION = PrecisionParameters()
GAP = GapParameters()
