"""What a line is: laws of times, machines, staffing, layout and the event graph. No solving and no files."""

from uline.model.gallery import family
from uline.model.graph import Arc, Event, EventGraph, event_graph
from uline.model.laws import (
    Constant,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Law,
    Lognormal,
    Mixture,
    Normal,
    Pert,
    PhaseType,
    Sum,
    Triangular,
    Uniform,
    Weibull,
    total,
)
from uline.model.layout import Layout
from uline.model.line import Line
from uline.model.machine import Failures, Machine, Periodic, Station
from uline.model.mix import Mix
from uline.model.staffing import Carousel, Separate

__all__ = [
    "Arc",
    "Carousel",
    "Constant",
    "Empirical",
    "Erlang",
    "Event",
    "EventGraph",
    "Exponential",
    "Failures",
    "Gamma",
    "Law",
    "Layout",
    "Line",
    "Lognormal",
    "Machine",
    "Mix",
    "Mixture",
    "Normal",
    "Periodic",
    "Pert",
    "PhaseType",
    "Separate",
    "Station",
    "Sum",
    "Triangular",
    "Uniform",
    "Weibull",
    "event_graph",
    "family",
    "total",
]
