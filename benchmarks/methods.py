"""Each solver under its name, for the benchmarks and tests that call one directly."""

from uline.solvers.base import Figure
from uline.solvers.selection import named

constant, discrete, chain, sparse = named("constant"), named("discrete"), named("chain"), named("sparse")
lowrank, ctmc, simulation = named("lowrank"), named("ctmc"), named("simulation")

SD, GAP = frozenset({Figure.SD}), frozenset({Figure.GAP})  # for `Request.figures`
