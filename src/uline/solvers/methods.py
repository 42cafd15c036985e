"""The list of solvers: the one place outside its own folder where a method is named."""

from uline.solvers.base import Solver
from uline.solvers.chain import ChainSolver
from uline.solvers.constant import ConstantSolver
from uline.solvers.ctmc import CtmcSolver
from uline.solvers.discrete import DiscreteSolver
from uline.solvers.lowrank import LowRankSolver
from uline.solvers.simulation import SimulationSolver
from uline.solvers.sparse import SparseSolver

SOLVERS: tuple[Solver, ...] = (
    ConstantSolver(),
    DiscreteSolver(if_constant=ConstantSolver()),
    ChainSolver(),
    SparseSolver(),
    LowRankSolver(if_constant=ConstantSolver()),
    CtmcSolver(),
    SimulationSolver(),
)
"""Offers are asked for in this order, and one that costs next to nothing is taken at once: so the exact come first."""
