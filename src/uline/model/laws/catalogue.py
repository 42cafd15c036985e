"""The laws that a line file can name."""

from uline.model.laws.base import Law
from uline.model.laws.bounded import Pert, Triangular, Uniform
from uline.model.laws.compound import Mixture, Sum
from uline.model.laws.discrete import Constant, Empirical
from uline.model.laws.gamma import Erlang, Exponential, Gamma
from uline.model.laws.phased import PhaseType
from uline.model.laws.scipy_law import Scipy
from uline.model.laws.smooth import Lognormal, Normal, Weibull

LAWS: dict[str, type[Law]] = {
    law.dist: law
    for law in (
        Constant,
        Exponential,
        Erlang,
        Gamma,
        Lognormal,
        Weibull,
        Normal,
        Uniform,
        Triangular,
        Pert,
        PhaseType,
        Scipy,
        Empirical,
        Mixture,
        Sum,
    )
}
"""Each law by its `dist` in a line file. Its keys there are the arguments of the class."""
