"""Every tuned constant of the method: what it trades, and how it was set.

A mark says how. One on a class holds for all of its values that have none of their own.

    [derived]     follows from floating-point arithmetic, or from another constant
    [fitted]      adjusted until F(50,4) and F(100,4) reached five digits. These act on long lines only, and other
                  laws of that length test them only as far as the calibration's lines of 12 to 40 machines do
    [tuned]       the best of a few values for the work to reach a tolerance, over some 50 lines: random ones of the
                  calibration's kinds but other seeds, the reference cells, and F(K, m) with its own and other laws
    [calibrated]  chosen by hand, and part of a stated error. docs/studies/calibration.md tests it: run that
                  again after any change
    [tested]      likewise, but for lines that no exact method can judge. Tests hold some against simulation
    [by hand]     chosen by judgement; no fit or search is on record. A poor value costs work, since it changes only
                  how fast the levels approach their limit

Times are relative to the cycle time unless something else is said. K is the number of machines, n that of a level.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class OffsetParameters:
    """What is taken out of the times, and when the lattice is aligned with their kinks. [by hand]"""

    never: float = 1e-11  # the chance that a worker's time is below its offset. It limits the digits. [calibrated]
    negligible_wait: float = 1e-15  # a machine that can cause no more waiting causes none. [derived]
    same_time: float = 1e-12  # of the offset: a kink this near to it is at it, but for roundoff. [derived]
    past_jump: float = 1e-11  # by this share a time is moved beyond a jump that roundoff may hide. [derived]
    most_units: int = 96  # up to the last kink, for an aligned lattice. More would leave no room to subdivide
    most_aligned_cycles: float = 4  # and so would a jam of more cycles, since that lattice is even up to there
    mostly_atoms: float = 0.5  # a time with more than this chance in atoms smooths nothing, and is not smooth itself


@dataclass(frozen=True)
class LevelSchedule:
    """Each of a level's thresholds is  first × ratio^n.  These are the parts that depend on the processing times.

    They are set so that the ranks, which cost most, also leave the greatest error. [calibrated, tuned]
    """

    first_fineness: float  # the spacing, over the width of the narrowest bend ahead
    first_basis_cut: float  # the least singular value of a basis function
    basis_cut_ratio: float  # from level to level, as are the other ratios
    term_cut: float  # of the basis cut: the error that the choice of a step's terms may leave
    first_rank_cut: float  # the least singular value at a bond of the train
    rank_cut_ratio: float
    first_rank: float  # the cap on ranks, which bounds a level's work where singular values fall slowly
    rank_ratio: float


# On smooth laws one more function or term gains a digit, so these are taken early.
SMOOTH = LevelSchedule(
    first_fineness=0.75,
    first_basis_cut=5e-5,
    basis_cut_ratio=0.15,
    term_cut=0.3,
    first_rank_cut=1e-4,
    rank_cut_ratio=0.14,
    first_rank=5.5,
    rank_ratio=1.4,
)
# With kinks the small functions are many, and oscillate so that the ages' law all but cancels them. But the bias
# function has a kink where two machines finish together, so a small singular value at a bond counts for more.
KINKED = LevelSchedule(
    first_fineness=1.1,
    first_basis_cut=1e-3,
    basis_cut_ratio=0.2,
    term_cut=0.3,
    first_rank_cut=2e-5,
    rank_cut_ratio=0.2,
    first_rank=8.5,
    rank_ratio=1.35,
)
# Atoms cancel nothing, and every node is a term.
ON_ATOMS = LevelSchedule(
    first_fineness=1.1,
    first_basis_cut=1e-3,
    basis_cut_ratio=0.15,
    term_cut=0,
    first_rank_cut=5e-4,
    rank_cut_ratio=0.12,
    first_rank=5,
    rank_ratio=1.4,
)


@dataclass(frozen=True)
class LevelParameters:
    """What all schedules share. Together the ratios gain about a digit a level.

    The rates that `RefinementParameters` trusts rest on them. [calibrated]
    """

    count: int = 13  # by the last level, the thresholds are at or near their floors. [derived]
    fineness_ratio: float = 0.75  # interpolation of order 10 then gains 0.75^10, over a digit
    first_tail: float = 3e-6  # the chance that is left out
    tail_ratio: float = 0.08
    least_tail: float = 1e-15  # [derived]
    least_basis_cut: float = 1e-13  # [derived]
    least_rank_cut: float = 1e-14  # [derived]

    # In a long line small errors add up. With L = max(K / short_line, 1), the basis cut is divided by L.
    short_line: int = 10
    rank_cut_power: float = 2  # the rank cut is divided by L to this power: L bonds are cut at each of L steps
    fineness_power: float = 0.3  # the first spacing is divided by L to this power, and later ones by less. [fitted]
    extra_rank: float = 1.3  # times L - 1 to the next power is added to the cap, or the first levels wander. [tuned]
    extra_rank_power: float = 0.75  # so that 20, 50 and 100 machines gain 1, 4 and 7. [tuned]


@dataclass(frozen=True)
class LatticeParameters:
    """Interpolation and quadrature on the lattice. [by hand]"""

    order: int = 10  # points of a stencil. More converge faster on smooth laws, and oscillate further near a jump
    aligned_order: int = 6  # on an aligned lattice, where functions have kinks at the points
    atomic_order: int = 2  # on an atomic lattice: only linear interpolation does not oscillate at kinks. [derived]
    near_zero: tuple[float, ...] = (0.15, 0.5)  # of the first cell: points that keep one-sided stencils conditioned
    panel_order: int = 8  # Gauss-Legendre nodes on a cell: exact to degree 15, so nearly for two cardinals' product
    law_order: int = 10  # nodes for a cardinal function times a density
    atomic_law_order: int = 3  # nodes of a density on a cell of an atomic lattice, whose own error is far greater
    moment_order: int = 6  # nodes for a quadratic times a density
    least_curvature: float = 1e-9  # of a stencil's coordinate, which is then linear but never 0 / 0. [derived]
    least_weight: float = 1e-14  # a smaller value of a cardinal function is roundoff, and is not stored. [derived]
    most_points: int = 800  # tables take memory as the square of this


@dataclass(frozen=True)
class SpacingParameters:
    """Where a level puts its points. A *bend* is a place at which a survival function changes quickly. [by hand]"""

    flank_tails: tuple[float, float] = (0.02, 0.16)  # a density's flank is measured between these: 2σ to 1σ
    jump_gibbs: float = 1.0  # how far the Gibbs oscillation of a projected jump reaches, on a scale from 0 to 1
    corner_gibbs: float = 0.6  # and that of a corner, which dies down sooner
    corners_in_bulk: float = 8  # the width of a corner's bend is that of the density's bulk over this
    gibbs_cells: float = 8  # cells beyond a jump that keep its spacing, until its oscillation has died down
    gibbs_cells_a_level: float = 2.5  # further ones at each level, where less oscillation matters
    widening: float = 0.35  # the growth of the spacing with the distance from a bend. More saves points in tails
    most_cells: int = 64  # that the first level spends on the way to any one bend. [calibrated]
    least_width: float = 1e-5  # of the greatest mean wait: no bend is taken to be narrower. [calibrated]
    unsmoothed_cells: float = 12  # up to the last kink, for jumps that have no width since nothing smooths them
    jam_ratio: float = 2  # an atom so many times the one before it no longer gives that one enough points
    unreached: float = 1e-11  # of the chance of any wait: a rarer bend moves no digit that `never` leaves. [derived]
    steep_flank: float = 0.5  # of the bulk: a narrower lower flank is a kink of its own
    smoothed_jump_width: float = 1.4  # of a jump convolved with a worker's time, in that time's standard deviations
    gradual_onset: float = 0.04  # of the mean: a density that stays negligible for so long sets in smoothly
    # A bend that is no wider than `gentle_width` times a smooth convolution is as smooth as that density, and
    # converges faster. Its spacing is `gentle_start` of the usual one, times `gentle_ratio` for each level.
    gentle_width: float = 1.2
    gentle_start: float = 0.85
    gentle_ratio: float = 1.12
    even_cells: int = 3  # of an aligned lattice beyond its last kink: half a stencil. [derived]
    far_tail: float = 1e-18  # the search for the lattice's end starts from this quantile, [derived]
    end_ratio: float = 0.9  # and goes down by this factor, so that the end is at most a tenth too far,
    end_trials: int = 200  # so many times: nine orders of magnitude. [derived]


@dataclass(frozen=True)
class AtomParameters:
    """The atomic lattice, and the simulation that finds its points. [by hand]"""

    first_points: int = 24
    points_ratio: float = 1.5  # from level to level. Linear interpolation then gains 1.5², about a factor of two
    laps_a_point: float = 2  # nearly tied machines drift by a tick a lap, and must be seen to drift off the lattice
    most_values: int = 500_000  # ages that are recorded: a twentieth of a second to sort
    pairs_of_copies: tuple[int, int] = (4, 64)  # the fewest and the most, whatever that allows
    tempering: float = 0.25  # the power of the chances. It turns one in a million into one in thirty
    tempered_share: float = 0.02  # of the weight, so that rare values get points only after the likely ones
    spare_points: int = 8  # random values,
    spare_weight: float = 1e-5  # each so light that it does not crowd out a true atom
    neighbour_step: float = 3e-4  # from an atom to its neighbours: below a reading's last digit, above a basis's cut
    neighbour_weight: float = 0.3  # of the atom's own


@dataclass(frozen=True)
class OverrunParameters:
    """The search for atoms that survive beside a density. [tested]"""

    laps: int = 64
    copies: int = 256  # half have the true chances, so a chance of 3e-4 is still seen
    grain: float = 1e-10  # values this near are one atom. Draws from a density then seldom meet. [derived]
    deviations: float = 3  # of a count, that are added to it
    near_tie: float = 0.5  # of the widest smoothing's sd: about the spacing of the levels that are judged first
    heavy: float = 0.01  # a lighter atom so near to 0 does less harm than a lattice of lower order would


@dataclass(frozen=True)
class DominanceParameters:
    """Machines that a neighbour dominates. [by hand]"""

    tie: float = 1e-14  # two sums of times that differ by no greater share are the same but for roundoff. [derived]
    most_work: float = 1.5  # for the whole line, whose further levels would be dear and gain little,
    share_of_budget: float = 0.4  # and at most this, so that the essential line gets the greater part


@dataclass(frozen=True)
class PilotParameters:
    """The mean-field approximation that weights the bases. [by hand]"""

    laps: int = 4  # of its damped iteration. Its laws are only weights, so they need not converge
    damping: float = 0.5  # the weight of a step's new law. A long step makes the next ones short, so 1 may alternate
    tempering: float = 0.8  # a power of the age's law; below 1 it widens the tails, where the pilot is least right
    defensive_share: float = 0.02  # the share of the weight that is spread over all that could happen
    jitter: tuple[float, ...] = (0.1, 0.8, 0.1)  # for slopes: the weights of an atom, and of the point on either side
    long_line: int = 40  # machines, beyond which whole laps without a wait get less weight, [fitted]
    lean_power: float = 2  # by this power of the length. [fitted]


@dataclass(frozen=True)
class BasisParameters:
    """The reduced bases. Weights say what a basis, and so the rounding of the train, holds first. [by hand]"""

    fluctuation_weight: float = 0.45  # of all that a step reads from a machine, beside that machine's mass of 1
    fluctuation_power: float = 0.25  # beyond `short_line` it falls with this power of K, or products grow. [fitted]
    wait_weight: float = 0.5  # of the mean wait, beside the distribution function of the step's time
    chance_weight: float = 0.2  # of the chance of a wait
    age_step_weight: float = 0.2  # of the distribution function of the age, where it has atoms
    long_jam: float = 100  # cycles. Where a machine may run so long, its basis holds the mean square wait too
    slope_weight: float = 0.3  # of how all these change with the mean processing time, where slopes are wanted
    spare_nodes: int = 1  # beyond the last that matters, to take the mass of all longer steps
    spare_nodes_for_slopes: int = 4  # since a slope moves mass to longer steps
    least_scale: float = 0.25  # of the lattice's first width: the least time scale, for a line that hardly varies
    least_atomic_scale: float = 0.02  # likewise on an atomic lattice, as a share of the ordinary ages' range
    longest_ordinary_step: float = 2  # cycles. A longer step leaves every machine done, so its length tells nothing
    least_age_weight: float = 1e-2  # of the level's tail: ages with less weight are left out of the SVD
    first_shifts: float = 10  # nodes by which the functions are shifted, for the snapshots of the next place. [tuned]
    shifts_ratio: float = 1.2  # from level to level. [tuned]
    shift_tempering: float = 0.25  # the power of the nodes' weights by which the likely ones get more of these
    whole_gram: float = 0.2  # where a basis has more of the points than this, a whole Gram matrix beats single rows
    points_for_threads: int = 48  # on a smaller lattice the bases are mostly calls, which hold Python's lock
    gram_floor: float = 1e-7  # of the greatest singular value: the least that a Gram matrix resolves. [derived]
    gram_round: float = 1e-4  # likewise the least that is kept from it where a further round follows. [derived]
    factor_floor: float = 5e-8  # of the snapshots' norm: a Cholesky pivot below this is roundoff. [derived]
    factor_margin: float = 0.5  # of the cut: what the Cholesky factor may leave, before its SVD truncates further
    entries_for_threads: int = 50_000_000  # of snapshots, that further threads may hold between them: 400 MB

    # Rescaling of long trains: see `bases.rescaling`. [fitted]
    rescale_from: int = 20  # machines, at which it sets in
    rescale_full: int = 40  # and at which it has its full strength
    rescale_power: float = 0.35  # singular values σ become σ to this power,
    rescale_root_norm: float = 0.36  # scaled to a norm of this times √‖σ‖,
    rescale_most_norm: float = 3.2  # but of at most this times ‖σ‖
    least_bulk: float = 0.12  # of the mean: a time whose middle two thirds are narrower is not rescaled


@dataclass(frozen=True)
class TermParameters:
    """The choice of a step's terms. [by hand]"""

    samples_a_term: int = 2  # random forms of the aged train. So many give its singular values to a factor of about 3
    spare_terms: int = 12  # beyond the size of the largest basis: the first guess at their number


@dataclass(frozen=True)
class RoundingParameters:
    """The randomized rounding of trains. [by hand]"""

    oversampling: int = 2  # ranks of a sketch beyond those that are kept, so that it finds the leading range
    first_growth: float = 1.5  # of a step's first sketch over the ranks that enter the step
    growth: float = 1.25  # of a sketch with each adapting lap. More finds the ranks in fewer but dearer laps
    thorough_growth: float = 2  # of a sketch that proved too small, where there are no later laps to mend it
    two_passes_from: int = 10  # cores. In a longer train a random sketch is only good enough to find a better one
    first_pass_cut: float = 0.25  # of the level's cut: that pass keeps a little more
    noise_size: float = 0.5  # of a sketch's random entries, and again of those that lead to a further random row
    noise_on_mass: float = 0.3  # times that on function 0, where a row should mostly pass through unchanged
    noise_stride: int = 7919  # between the cores' starts in one random vector: a prime, so that they differ
    products_a_thread: int = (
        300_000  # entries of a sum times ranks, 0.15 ms of work: less does not repay waking a thread
    )


@dataclass(frozen=True)
class FixedPointParameters:
    """The fixed-point iteration at one level. [by hand]"""

    depth: int = 12  # laps that Anderson acceleration combines. Each is a term of one more rounding
    dependent: float = 1e-7  # a change of the residual that is new by less than this share is the noise of truncation
    most_laps: int = 300
    progress: float = 0.8  # a residual counts as falling when it is below this share of the least so far
    patience: float = 2  # laps without progress before the iteration ends, and as many more for each unit of gain,
    most_patience: int = 24  # but at most twice the depth, after which the mixture holds nothing of the start
    adapting_laps: int = 2  # the first laps of a level set the ranks
    readapt_every: int = 4  # laps; the ranks are then set anew if the state has moved by
    readapt_distance: float = 100  # so many times the cut since they were last set
    residual_factor: float = 2  # a unit of residual stands for the time  this × √K × scale. [calibrated]
    change_factor: float = 0.25  # of the last lap's change of the cycle time: the least error. [calibrated]
    waits_leeway: float = 10  # a wait may be so much further from its limit than the waits' sum
    noise_a_machine: float = 1 / 8  # the residual that truncation leaves is  this × K × the dropped singular value
    noise_allowed: float = 0.25  # of the wanted error: the most for which that noise may end the iteration
    hopeless_noise: float = 20  # times the wanted error: a level with more noise will not be the last
    long_line: int = 50  # machines, beyond which the noise is never much below its estimate, so 1 will do. [fitted]
    decay_laps: int = 3  # over which the start-up's rate of convergence is measured


@dataclass(frozen=True)
class RefinementParameters:
    """The error from level to level, and when to stop. [calibrated]"""

    # The factor by which the error is trusted to fall with each level, by the kind of processing times:
    smooth_rate: float = 0.14  # smooth
    smoothed_rate: float = 0.25  # with kinks that the worker's times smooth by convolution
    unsmoothed_rate: float = 0.45  # with corners that nothing smooths, or on an aligned lattice
    unresolved_rate: float = 0.6  # with bends narrower than the lattice, or jumps that are neither smoothed nor aligned
    unresolved_width: float = 0.5  # of the least width that the lattice allows: a narrower bend is unresolved
    changes_judged: int = 3  # the last changes between levels that the error rests on
    dropped_rank_factor: float = 12  # the error from a singular value that two levels both drop, in scales
    dropped_basis_factor: float = 3  # that from one which a basis drops. Mixtures of exponentials have shown 1.9
    dropped_atom_factor: float = 30  # the same where the pilot may misjudge an atom
    fall_power: float = 2  # such a value counts by this power of its fall from the level before
    outside_factor: float = 2  # times the distance by which an answer leaves a bound: its least error
    finest: float = 2e-12  # what the offsets and roundoff leave
    at_finest: float = 3  # times that: an error that further levels will not improve
    bounds_roundoff: float = 1e-15  # of the elementary bounds, where they set the error. [derived]
    cheap_level: float = 0.1  # work. Where a level costs less, three levels that agree are checked by a fourth
    long_line: int = 20  # machines. So they are on a longer line, whose first levels are the roughest. [fitted]
    polishing_work: float = 4.0  # up to which levels go on beyond the tolerance, for a figure that is still rough,
    polishing_gain: float = 0.7  # while two of them cut its error by this factor. [both by hand]

    # A level is iterated only as far as its own error warrants. [tuned]
    share_of_wanted: float = 0.06  # of the error wanted in the end, or, if that is more,
    share_of_expected: float = 0.02  # of the error that the level is expected to have
    first_expected: float = 3e-3  # that error at the first level, [by hand]
    expected_ratio: float = 0.1  # and its fall with each level. [by hand]


@dataclass(frozen=True)
class FigureParameters:
    """The errors of the other figures. [calibrated]"""

    tie_margin: float = 3  # the share of all waiting in doubt at a machine is  error / (this × its idle time)
    most_laps_to_settle: float = 1e9  # where machines tie for good. Roundoff times this is still a small error
    atomic_change_factor: float = 1.5  # with points on the atoms, times the greatest change of a wait's distribution
    blur_factor: float = 1.5  # times what the lattice is seen or known to blur of it
    most_trusted: float = 0.2  # a greater estimate for a chance or a slope shows no convergence, and becomes 1
    tied_variance_factor: float = 2  # times the variances of all times: what the gap's can be, whoever is waited for
    clock_scale: float = 2  # the clock's unit is  this × √K × scale,  about a lap's deviation. [by hand]
    clock_ranks: int = 2  # that the train gains for the clock. [by hand]
    before_point: float = 1e-9  # distributions are also compared this share before each point, where a jump may be
    quadrature_error: float = 1e-13  # of a tour that needs no train
    quadrature_leeway: float = 10  # times that, for its probabilities and slopes


@dataclass(frozen=True)
class SlopeParameters:
    """The adjoint iteration, and the error of the slopes. [calibrated]"""

    difference_step: float = 1e-3  # of the least positive point, or of a lesser mean. Its square is left. [derived]
    atomic_step: float = 1e-7  # on an atomic lattice, where tables are piecewise linear: √roundoff. [derived]
    epsilon: float = 1e-7  # in the train of 1 + ε h, per scale: near the root of the unit roundoff. [derived]
    finest: float = 1e-6  # what these two leave. [derived]
    finest_factor: float = 3  # times that is added to every error
    spare_ranks: int = 3  # beyond the stationary trains', which do not show how the law moves. [by hand]
    work_factor: float = 3  # a level's slopes may take so many times the work of the level, [by hand]
    least_work: float = 0.5  # or this much. [by hand]
    most_laps: int = 100  # [by hand]
    patience: float = 2  # laps without progress, and one more for each unit of gain, [by hand]
    most_patience: int = 25  # but no more than this however slowly the line mixes. [by hand]
    target_in_errors: float = 30  # slopes are iterated to so many times the cycle time's relative error, [by hand]
    coarsest: float = 3e-4  # but at least to this, or the iteration alone would leave them rough, [by hand]
    coarse_leeway: float = 3  # and so many times less far at the level before. [by hand]
    atomic_change_factor: float = 2  # times their change between two levels, where secants enclose them as well
    blur_factor: float = 0.5  # times what such a lattice blurs of any wait's distribution
    mismatch_factor: float = 2  # times the relative miss of Euler's identity, Σ mean × slope = c


OFFSETS = OffsetParameters()
LEVELS = LevelParameters()
LATTICE = LatticeParameters()
SPACING = SpacingParameters()
ATOMS = AtomParameters()
OVERRUNS = OverrunParameters()
DOMINANCE = DominanceParameters()
PILOT = PilotParameters()
BASES = BasisParameters()
TERMS = TermParameters()
ROUNDING = RoundingParameters()
ITERATION = FixedPointParameters()
REFINEMENT = RefinementParameters()
FIGURES = FigureParameters()
SLOPES = SlopeParameters()
