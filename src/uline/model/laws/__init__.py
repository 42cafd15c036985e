"""The laws of times. Each knows its own moments, survival function, quantiles, transform, quadrature and sampling."""

from uline.model.laws.base import Branch, Custom, Law
from uline.model.laws.bounded import Pert, Triangular, Uniform
from uline.model.laws.catalogue import LAWS
from uline.model.laws.compound import DEEPEST, Mixture, Sum, as_law, total
from uline.model.laws.continuous import Continuous
from uline.model.laws.discrete import Constant, Empirical
from uline.model.laws.gamma import Erlang, Exponential, Gamma
from uline.model.laws.interrupted import Interrupted, interrupted
from uline.model.laws.phased import PhaseType
from uline.model.laws.pieces import Part, Pieces
from uline.model.laws.smooth import Lognormal, Normal, Weibull

__all__ = [
    "DEEPEST",
    "LAWS",
    "Branch",
    "Constant",
    "Continuous",
    "Custom",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Interrupted",
    "Law",
    "Lognormal",
    "Mixture",
    "Normal",
    "Part",
    "Pert",
    "PhaseType",
    "Pieces",
    "Sum",
    "Triangular",
    "Uniform",
    "Weibull",
    "as_law",
    "interrupted",
    "total",
]
