"""The wait at a machine: the rest of its run, from the phase in which the worker finds it.

With p the chances of the phases on arrival, P(W > w) = p exp(T w) 1. For Erlang phases that is a mixture of Erlangs,

    P(W > w) = Σ_n P(n phases left) Γ(n, μ w) / Γ(n).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from uline.model.laws.phase_form import Density
from uline.numerics.arrays import Array
from uline.numerics.distributions import Accuracy, Distribution
from uline.solvers.chain.processing import GeneralPhases, Phases

_BLOCK = 1 << 20  # entries of a temporary matrix


@dataclass(frozen=True, repr=False, eq=False)
class PhaseWait(Distribution):
    """With chance `chances[n]`, n of the phases of `run` are left on arrival.

    Every figure is a sum of positive terms, so tiny chances keep their digits.
    """

    chances: Array
    run: Phases
    error: float
    accuracy: Accuracy = "estimated"

    def mean(self) -> float:
        return float(self.chances @ self.run.moments_left[0])

    def var(self) -> float:
        """Between the phases, and within them."""
        means, variances = self.run.moments_left
        return float(self.chances @ ((means - self.mean()) ** 2 + variances))

    def _sf(self, times: Array) -> Array:
        blocks = np.array_split(times, 1 + len(times) * len(self.chances) // _BLOCK)
        return np.minimum(np.concatenate([self._busy_after(block) for block in blocks]), 1)

    def _busy_after(self, times: Array) -> Array:
        if isinstance(self.run, GeneralPhases):
            return self._survival(times)
        left = 1 + np.flatnonzero(self.chances[1:])
        return special.gammaincc(left, self.run.rate * times[:, None]) @ self.chances[left]

    @cached_property
    def _survival(self) -> Density:
        """p exp(T w) 1 = z exp(T w) t, as for a density: t = -T 1, and z = p (-T)⁻¹ is the mean time in a phase."""
        assert isinstance(self.run, GeneralPhases)
        time_in_phase = np.linalg.solve(-self.run.form.generator.T, self.chances[:0:-1]).astype(float)
        return Density(self.run.form._replace(initial=time_in_phase))
