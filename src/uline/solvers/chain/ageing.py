"""Letting the machines run while the worker walks or operates: the operator E exp(QT), in three forms.

    T a sum of Erlangs       Π (λ (λ - Q)⁻¹)^m                              resolvents of the Kronecker sum
    any T                    Σ_n P(n jumps at rate Λ in T) (I + Q / Λ)^n    uniformization, with Λ = Σ max μ_k
    T on a few nodes         Σ_i w_i exp(Q_1 t_i) ⊗ ... ⊗ exp(Q_K t_i)      Kronecker products

All their terms are positive, so tiny chances keep their digits. `cost.cheapest` picks one form for each law.

Each may carry a *discount* θ, and is then E exp((Q - θ) T). For the proof of the error, each also tells:

    roundoff_depth      how many entries a unit of mass passes on average, each of which adds roundoff
    error               of its weights, summed
    quadrature_error    the mass by which its quadrature may differ from the law
    mass                E exp(-θ T)
"""

import math
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from uline.numerics.arrays import Array
from uline.solvers.chain.exponentials import Exponentials, exponentials
from uline.solvers.chain.processing import Phases

Tensor = NDArray[Any]  # flat; real, or complex where time is discounted


@dataclass(frozen=True)
class Resolvents:
    """For each phase of each of the (phases, λ) in `erlangs`, x becomes λ x (λ + θ - Q)⁻¹."""

    erlangs: tuple[tuple[int, float], ...]
    discount: complex = 0.0
    error = quadrature_error = 0.0

    @property
    def roundoff_depth(self) -> float:
        return sum(phases for phases, _ in self.erlangs)

    @property
    def mass(self) -> complex:
        return math.prod((rate / (rate + self.discount)) ** phases for phases, rate in self.erlangs)


@dataclass(frozen=True)
class Uniformization:
    """x becomes Σ_n weights[n] x (I + Q / rate)^n."""

    weights: Tensor
    rate: float
    roundoff_depth: float
    error: float  # includes that from cutting the series short
    quadrature_error: float

    @property
    def mass(self) -> complex:
        return self.weights.sum()


@dataclass(frozen=True)
class KroneckerProducts:
    """A mixture of constant `times`. Machines age independently during each, so it takes one small matrix an axis."""

    times: Array
    weights: Tensor
    roundoff_depth: float
    error: float
    quadrature_error: float
    _tables: dict[Phases, Exponentials] = field(default_factory=dict, repr=False)

    @property
    def mass(self) -> complex:
        return self.weights.sum()

    def over(self, phases: Phases) -> Exponentials:
        """exp(Q_k t) for one machine, at each of the times."""
        if phases not in self._tables:
            self._tables[phases] = exponentials(phases, self.times)
        return self._tables[phases]


Ageing = Resolvents | Uniformization | KroneckerProducts
