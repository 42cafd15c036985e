"""How a simulation is laid out, and what it aims at. The guards' own constants stand beside their formulas."""

REPLICATES = 8  # independent populations. Fixed, so that the answer does not depend on the number of threads
BATCHES = 32  # per replicate: from this many to twice as many
SHORTEST_BATCH = 32  # rounds, while it is not yet known how fast the line forgets
SHORTEST_WARM_UP = 256
HOPELESS_WORK = 10.0  # all that is spent on a tolerance that is far beyond the budget
GREATEST_GROWTH = 8  # of a record's length, from one look at its error to the next
OVERSHOOT = 1.1  # of the growth that an error calls for, so that one more look is mostly the last
PILOT_TOL = 1e-2  # of a run that only has to settle. Most lines meet it as soon as they have
STRETCHES = 4  # per replicate, for errors without a regression: 31 degrees of freedom, where the replicates give 7

# The cycle time's error comes from groups of batches that are nearly independent:
GROUP_LENGTH = 2.0  # coupling times
FEWEST_GROUPS = 4  # per replicate, which leaves 31 degrees of freedom

BLOCK_WIDTH = 256  # copies run together. At 64 the loops' set-up costs a quarter more; at 512 a cell outgrows the cache
LONGEST_STRETCH = 4096  # rounds between two settings back of the clock
WITNESS_SHARE = 0.05  # of a long run's work, for the figures that only the witnesses give
FILLING_ROUNDS, FILLING_SHARE = 2**13, 0.5  # and up to this share, for the rounds that fill their samples

# The tolerance is that of the cycle time. Once it is met, the run goes on for the waits and the sd:
FIGURE_TOL = 9.0  # their error aimed at, in units of the tolerance: just under 1% at the default
FINEST_AIM = 9e-3  # a tighter tolerance asks no more of them, since the samples below support little more
FIGURE_WORK = 1.5  # the witnesses' run is not lengthened beyond this for their sake
FIGURE_WORK_ANYWAY = 0.25  # and to this even if 1 / √n says in vain: the guards against rare events fall as 1 / n

# Samples, per replicate. Thinning leaves them at least half full, so the probabilities are good to about 0.006.
SAMPLED_GAPS = 2**15  # and as many times in the line
KEPT_GAPS = 2**13  # quantiles of either, for all replicates together
SAMPLED_WAITS = 2**14  # at each machine, unless the line is so long that
SAMPLED_WAITS_IN_ALL = 2**19  # this would be passed
