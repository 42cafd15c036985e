"""The plots. Each draws into a Matplotlib `ax`, or into a new figure, and returns the axes."""

from uline.views.plots.balance import plot_balance
from uline.views.plots.bound_gaps import plot_bound_gaps
from uline.views.plots.bounds import plot_bounds
from uline.views.plots.combination import plot_combination
from uline.views.plots.layout import plot_layout
from uline.views.plots.output import plot_output
from uline.views.plots.sensitivity import plot_sensitivity
from uline.views.plots.waits import plot_waits

__all__ = [
    "plot_balance",
    "plot_bound_gaps",
    "plot_bounds",
    "plot_combination",
    "plot_layout",
    "plot_output",
    "plot_sensitivity",
    "plot_waits",
]
