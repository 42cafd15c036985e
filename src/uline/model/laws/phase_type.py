"""The phase-type form of any law that has one.

The phase-type laws hold the Erlang laws, and are closed under sums, mixtures and breakdowns.
"""

from functools import reduce, singledispatch

import numpy as np

from uline.errors import LimitError
from uline.model.laws.base import Law
from uline.model.laws.compound import Mixture, Sum
from uline.model.laws.interrupted import Interrupted
from uline.model.laws.phase_form import MOST_PHASES, PhaseTypeForm
from uline.model.laws.phased import PhaseType

__all__ = ["MOST_PHASES", "PhaseTypeForm", "phase_type_form"]


@singledispatch
def phase_type_form(law: Law) -> PhaseTypeForm | None:
    """The law's form, or None where it has none. Raises `LimitError` beyond `MOST_PHASES`.

    A class of laws that has a form, and is not Erlang, registers it with this function.
    """
    if (erlang := law.erlang()) is None:
        return None
    order, rate = erlang
    form = _blank(order, at_zero=float(order == 0))
    form.initial[:1] = 1
    np.fill_diagonal(form.moves[:, 1:], rate)
    form.exits[-1:] = rate
    return form


@phase_type_form.register
def _of_phases(law: PhaseType) -> PhaseTypeForm:
    initial, moves, exits, at_zero = law.form
    return PhaseTypeForm(initial.copy(), moves.copy(), exits.copy(), at_zero)


@phase_type_form.register
def _of_sum(law: Sum) -> PhaseTypeForm | None:
    forms = [form for form in map(phase_type_form, law.parts) if form is not None]
    return reduce(_in_series, forms) if len(forms) == len(law.parts) else None


def _in_series(first: PhaseTypeForm, second: PhaseTypeForm) -> PhaseTypeForm:
    """α = (α₁, z₁ α₂) and T = [[T₁, t₁ α₂], [0, T₂]], where z is the chance of 0."""
    form = _blank(first.order + second.order, first.at_zero * second.at_zero)
    early, late = slice(first.order), slice(first.order, None)
    form.initial[early], form.initial[late] = first.initial, first.at_zero * second.initial
    form.moves[early, early], form.moves[late, late] = first.moves, second.moves
    form.moves[early, late] = np.outer(first.exits, second.initial)
    form.exits[early], form.exits[late] = first.exits * second.at_zero, second.exits
    return form


@phase_type_form.register
def _of_mixture(law: Mixture) -> PhaseTypeForm | None:
    """α = (w₁ α₁, w₂ α₂, ...) and T = diag(T₁, T₂, ...)."""
    whole, parts = sum(law.weights), []
    for weight, part in zip(law.weights, law.parts, strict=True):
        if weight:
            if (own := phase_type_form(part)) is None:
                return None
            parts.append((weight / whole, own))
    form = _blank(sum(own.order for _, own in parts), sum(chance * own.at_zero for chance, own in parts))
    first = 0
    for chance, own in parts:
        phases = slice(first, first + own.order)
        form.initial[phases], form.moves[phases, phases], form.exits[phases] = (
            chance * own.initial,
            own.moves,
            own.exits,
        )
        first = phases.stop
    return form


@phase_type_form.register
def _of_interrupted(law: Interrupted) -> PhaseTypeForm | None:
    """Each phase of the run is followed by a copy of the repair's phases, whose end leads back to it."""
    run, repair = phase_type_form(law.run), phase_type_form(law.repair)
    if run is None or repair is None:
        return None
    width = 1 + repair.order
    form = _blank(run.order * width, run.at_zero)
    running = slice(None, None, width)
    form.initial[running], form.moves[running, running], form.exits[running] = run.initial, run.moves, run.exits
    for phase in range(0, form.order, width):
        down = slice(phase + 1, phase + width)
        form.moves[phase, down] = repair.initial / law.mtbf
        form.moves[down, down] = repair.moves
        form.moves[down, phase] = repair.exits
    return form


def _blank(order: int, at_zero: float) -> PhaseTypeForm:
    if order > MOST_PHASES:
        raise LimitError(f"one of its times has {order:,} phases or more, and at most {MOST_PHASES:,} fit")
    return PhaseTypeForm(np.zeros(order), np.zeros((order, order)), np.zeros(order), at_zero)
