"""The same phase-type law on fewer phases, in an order that makes its generator block upper triangular.

The chain's states multiply with each machine's phases, so a phase saved is worth much.
"""

import numpy as np
from numpy.typing import NDArray

from uline.model.laws.phase_form import PhaseTypeForm

Indices = NDArray[np.int64]


def reduced(form: PhaseTypeForm) -> tuple[PhaseTypeForm, Indices]:
    """The form, and for each phase the first one that lies on a cycle with it, or else itself.

    Phases that no run reaches are dropped. The others keep their order where that is block triangular already.
    """
    leads_to = _closure(form.moves > 0)
    kept = np.flatnonzero(leads_to[form.initial > 0].any(axis=0))
    leads_to = leads_to[np.ix_(kept, kept)]
    classes = (leads_to & leads_to.T).argmax(axis=1)
    goes_back = leads_to & (classes[:, None] > classes)
    if goes_back.any() or (np.diff(classes) < 0).any():
        order = np.lexsort((classes, leads_to.sum(axis=0)))  # a later class has more phases that lead to it
        return reduced(_restricted(form, kept[order]))
    form = _restricted(form, kept)
    if len(np.unique(classes)) < form.order:
        return form, classes
    form = _lumped(form)
    return form, np.arange(form.order)


def _closure(moves: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """[i, j]: whether some path leads from i to j. Each squaring doubles the length of the paths."""
    paths = moves | np.eye(len(moves), dtype=bool)
    while True:
        counts = paths.astype(np.float32)  # for BLAS
        longer = counts @ counts > 0
        if (longer == paths).all():
            return paths
        paths = longer


def _restricted(form: PhaseTypeForm, phases: Indices) -> PhaseTypeForm:
    return PhaseTypeForm(form.initial[phases], form.moves[np.ix_(phases, phases)], form.exits[phases], form.at_zero)


def _lumped(form: PhaseTypeForm) -> PhaseTypeForm:
    """Phases with the same moves are one. So Erlangs at one rate, mixed, become a single row with a random start.

    The form is upper triangular. From the last phase back, each passes its inflow on to a later twin, if it has one.
    """
    initial, moves = form.initial.copy(), form.moves.copy()
    twins: dict[tuple[float, bytes], int] = {}
    for phase in reversed(range(form.order)):
        twin = twins.setdefault((form.exits[phase], moves[phase].tobytes()), phase)
        if twin != phase:
            initial[twin] += initial[phase]
            moves[:, twin] += moves[:, phase]
            moves[:, phase] = 0
    return _restricted(form._replace(initial=initial, moves=moves), np.array(sorted(twins.values())))
