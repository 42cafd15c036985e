# The public names: for type checkers, and for the lazy loader in __init__.py. A name that is released stays for good.

from .api import example as example, load as load, save as save
from .bounding import Bound as Bound, Bounds as Bounds, bounds as bounds
from .bounding.ingredients import Difference as Difference, Ingredients as Ingredients
from .errors import InputError as InputError, LimitError as LimitError
from .evaluation import Result as Result, simulate as simulate, solve as solve
from .evaluation.figures import MachineFigures as MachineFigures, WorkerFigures as WorkerFigures
from .evaluation.result import ByMachine as ByMachine
from .files.exports import export as export
from .files.sheets import read_sheet as read_sheet
from .files.sweeps import sweep as sweep
from .model import (
    Carousel as Carousel,
    Failures as Failures,
    Layout as Layout,
    Line as Line,
    Machine as Machine,
    Mix as Mix,
    Periodic as Periodic,
    Separate as Separate,
    Station as Station,
    family as family,
)
from .model.laws import (
    Constant as Constant,
    Empirical as Empirical,
    Erlang as Erlang,
    Exponential as Exponential,
    Gamma as Gamma,
    Law as Law,
    Lognormal as Lognormal,
    Mixture as Mixture,
    Normal as Normal,
    Pert as Pert,
    PhaseType as PhaseType,
    Sum as Sum,
    Triangular as Triangular,
    Uniform as Uniform,
    Weibull as Weibull,
)
from .numerics.distributions import Distribution as Distribution
from .reporting import report as report
from .solvers.sparse.embedded import EmbeddedChain as EmbeddedChain, embedded_chain as embedded_chain
from .studies.allocation import allocate as allocate
from .studies.allocation.plan import Allocation as Allocation, CarouselPlan as CarouselPlan, ZonePlan as ZonePlan
from .studies.comparison import Comparison as Comparison, StaffingOption as StaffingOption, compare as compare
from .studies.losses import Loss as Loss, Losses as Losses, losses as losses
from .studies.sensitivity import (
    MachineSlopes as MachineSlopes,
    RankedTime as RankedTime,
    Sensitivity as Sensitivity,
    sensitivity as sensitivity,
)
from .studies.stock import StockCurve as StockCurve, StockRow as StockRow, stock as stock
from .studies.transient import Transient as Transient, transient as transient
from .views.latex import to_latex as to_latex
from .views.plots import (
    plot_balance as plot_balance,
    plot_bound_gaps as plot_bound_gaps,
    plot_bounds as plot_bounds,
    plot_combination as plot_combination,
    plot_layout as plot_layout,
    plot_output as plot_output,
    plot_sensitivity as plot_sensitivity,
    plot_waits as plot_waits,
)

__version__: str
