"""Times that are not left to chance: the cycle time is the greatest ratio of time to lag over the graph's circuits.

Times are read as the decimals that they were written as, and all arithmetic is exact, so ties are true ties.

    ticks       the event graph in whole numbers, and its times round by round
    paths       the rounds of one period as one long graph, and the small graph that sums it up
    circuits    the slowest circuits of the small graph
    eventual    its start times long after start-up
    timetable   all start times, from start-up or once settled, and the waits between them

`pattern`, `output`, `start_up`, `shift` and `slopes` read the figures off a timetable. `one_worker` has closed forms
for the plainest line, `ratio` gives the cycle time as a fraction, `bottleneck` does the usual calculation, and `offer`
says whether a period is within reach.
"""

from uline.solvers.constant.solver import ConstantSolver

__all__ = ["ConstantSolver"]
