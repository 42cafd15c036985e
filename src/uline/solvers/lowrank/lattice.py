"""One grid for ages and step times, with piecewise Lagrange interpolation of high order.

A function of time is the vector of its values f_j at the points. In each cell it is read by the barycentric formula

    f(t) = Σ_j ℓ_j(t) f_j,     ℓ_j(t) = (w_j / (u - u_j)) / Σ_i (w_i / (u - u_i)),     w_j = 1 / Π_i≠j (u_j - u_i),

over a stencil of points around that cell (as in ``scipy.interpolate.BarycentricInterpolator``). The ℓ_j are the
*cardinal functions*. The coordinate u = log(1 + κ (t - centre)) makes a stencil of a graded grid about evenly spaced.

A law is the *row* of weights E ℓ_j(X), some of them negative, so that ``row @ values`` is a function's expectation.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from uline.model.laws import Law
from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule, legendre
from uline.solvers.lowrank.parameters import LATTICE

Indices = NDArray[np.intp]

_FAR = 1e30  # the coordinate of a stencil's unused places
_TINY = 1e-100  # in place of a distance of 0, so that the barycentric formula gives that point all the weight


def panel_edges(law: Law) -> Array:
    """Times between which a law's survival function is nearly a polynomial."""
    return np.concatenate([law.kinks(), *(shift + density.edges for _, shift, density in law.pieces.parts)])


class Lattice:
    """Points from 0 on, and their cardinal functions. A function keeps its last value beyond the last point.

    A stencil has `order` points, and fewer towards the far end. At 0 it turns one-sided, with a few more points in
    the first cell. With `tapered` it shrinks there too, so that it does not reach across kinks nearby.
    """

    def __init__(self, points: Array, order: int, tapered: bool = False) -> None:
        self._arguments = points, order, tapered
        near_zero = np.array(() if tapered else LATTICE.near_zero) * points[1]
        self.points = np.r_[0.0, near_zero, points[1:]]
        self.size, self.end = len(self.points), float(points[-1])
        self.widths = np.gradient(self.points)

        # Each cell's stencil, as [cell, place]. It has `half` points on either side, where there are so many.
        cells = np.arange(self.size - 1)
        half = np.minimum(order // 2, cells[::-1] + 1)
        if tapered:
            half = np.minimum(half, cells + 1)
        first = np.maximum(cells + 1 - half, 0)
        used = np.arange(order) < 2 * half[:, None]
        self._stencils = np.minimum(first[:, None] + np.arange(order), self.size - 1)

        # Each cell's coordinate. κ puts the stencil's ends, among the given points, equally far from its centre.
        given_cells = np.maximum(cells - len(near_zero), 0)
        start = np.maximum(given_cells + 1 - half, 0)
        low, high = points[start], points[np.minimum(start + 2 * half - 1, len(points) - 1)]
        self._centres = (points[start + half - 1] + points[start + half]) / 2
        curvatures = 1 / (self._centres - low) - 1 / (high - self._centres)
        self._curvatures = np.maximum(curvatures, LATTICE.least_curvature / (high - low))
        times = np.where(used, self.points[self._stencils], self.points[first, None])
        self._nodes = np.where(used, self._coordinate(times, cells[:, None]), _FAR)

        # The barycentric weights. A common factor cancels, so distances are scaled to about 1 against underflow.
        distances = self._nodes[:, :, None] - self._nodes[:, None, :]
        distances = distances / (self._curvatures * (high - low))[:, None, None]
        pairs = used[:, :, None] & used[:, None, :] & ~np.eye(order, dtype=bool)
        self._weights = used / np.where(pairs, distances, 1.0).prod(2)

    def without_tables(self) -> "Lattice":
        """The same lattice without its large tables of sums, for a result that is kept."""
        return Lattice(*self._arguments)

    def at(self, times: Array) -> sparse.csr_array:
        """ℓ_j(t), as [time, point]."""
        times = np.clip(times, 0, self.end)
        cells = self._cells(times)
        values = self._weights[cells] / self._distances(times, cells)
        values /= values.sum(1, keepdims=True)
        values[np.abs(values) < LATTICE.least_weight] = 0
        matrix = self._matrix(values, cells)
        matrix.eliminate_zeros()
        return matrix

    def derivatives_at(self, times: Array) -> sparse.csr_array:
        """ℓ_j'(t) = ℓ_j(t) Σ_i≠j 1 / (u - u_i) × du/dt, at times strictly between points."""
        cells = self._cells(times)
        inverses = 1 / self._distances(times, cells)
        values = self._weights[cells] * inverses
        values /= values.sum(1, keepdims=True)
        other_inverses = inverses @ (1 - np.eye(inverses.shape[1]))
        du_dt = 1 / (1 / self._curvatures[cells] + times - self._centres[cells])
        return self._matrix(values * other_inverses * du_dt[:, None], cells)

    def panels(self, law: Law | None = None, offset: float = 0.0) -> Rule:
        """Composite Gauss-Legendre for ∫ dt over the lattice. With a `law`, it is also cut where that has kinks."""
        edges = self.points
        if law is not None:
            edges = np.union1d(edges, np.clip(panel_edges(law) - offset, 0, self.end))
        nodes, weights = legendre(LATTICE.panel_order)
        widths = np.diff(edges)[:, None]
        return Rule((edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel())

    def row(self, law: Law, offset: float) -> Array:
        """E ℓ_j(X - offset)."""
        nodes, weights = law.quadrature(self.points + offset, LATTICE.law_order)
        return weights @ self.at(nodes - offset) / weights.sum()

    def rows(self, times: Array, weights: Array) -> Array:
        """Σ_i weights[n, i] ℓ_j(times[n, i]), as [n, point]."""
        count, (owners, places) = len(times), np.nonzero(weights)
        summing = sparse.csr_array((weights[owners, places], (owners, np.arange(len(owners)))), (count, len(owners)))
        return (summing @ self.at(times[owners, places])).toarray()

    def survival(self, law: Law, offset: float) -> Array:
        """The L² projection of P(X - offset > t) on the cardinal functions, the last left out so that it ends at 0.

        Unlike samples of a function with jumps, it gives the right integral against any smooth density.
        """
        nodes, weights = self.panels(law, offset)
        moments = (weights * law.sf(nodes + offset)) @ self.at(nodes)
        return np.r_[linalg.cho_solve(self._mass_matrix, moments[:-1], check_finite=False), 0.0]

    def at_sums(self, values: Array) -> Array:
        """f(t_i + t_j), as [i, j]."""
        return (self._sums @ values).reshape(self.size, self.size)

    def convolving(self, row: Array) -> Array:
        """The matrix M such that ``law @ M`` is the law after adding an independent time with this row."""
        return (self._sums_by_second @ row).reshape(self.size, self.size)

    @property
    def sums(self) -> tuple[Indices, Indices, Array]:
        """ℓ_m(t_i + t_j) for kernels: the starts, columns m and values of the sparse rows i × size + j."""
        return self._sums.indptr, self._sums.indices, self._sums.data

    @cached_property
    def _mass_matrix(self) -> tuple[Array, bool]:
        """The Cholesky factor of ∫ ℓ_i ℓ_j dt, without the last point."""
        nodes, weights = self.panels()
        values = self.at(nodes)
        return linalg.cho_factor((values.T @ values.multiply(weights[:, None])).toarray()[:-1, :-1])

    @cached_property
    def _sums(self) -> sparse.csr_array:
        """ℓ_m(t_i + t_j), as [i × size + j, m]."""
        return self.at(np.add.outer(self.points, self.points).ravel())

    @cached_property
    def _sums_by_second(self) -> sparse.csc_array:
        """The same numbers as [i × size + m, j]. They are symmetric in i and j, so only the indices change."""
        sums, size = self._sums, self.size
        first = np.repeat(np.arange(size**2) % size, np.diff(sums.indptr))
        return sparse.csc_array((sums.data, first * size + sums.indices, sums.indptr[::size]), (size**2, size))

    def _coordinate(self, times: Array, cells: Indices) -> Array:
        return np.log1p(self._curvatures[cells] * (times - self._centres[cells]))

    def _cells(self, times: Array) -> Indices:
        return np.clip(np.searchsorted(self.points, times, "right") - 1, 0, self.size - 2)

    def _distances(self, times: Array, cells: Indices) -> Array:
        """u - u_j, as [time, place in its stencil]."""
        distances = self._coordinate(times, cells)[:, None] - self._nodes[cells]
        distances[distances == 0] = _TINY
        return distances

    def _matrix(self, values: Array, cells: Indices) -> sparse.csr_array:
        """From [time, place in its stencil] to [time, point]."""
        row_starts = np.arange(len(cells) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), self._stencils[cells].ravel(), row_starts), (len(cells), self.size))
