"""One unknown of a sparse system A x = b over the integers, by Dixon's p-adic lifting.

A is factored once, modulo a prime p. With r₀ = b, each step gives one more digit of x in base p:

    x_k = A⁻¹ r_k mod p,        r_{k+1} = (r_k - A x_k) / p.

Only the wanted unknown's digits are kept, so all arithmetic is in 64-bit words until they are put together.
The fraction is then reconstructed from its residue, and Hadamard's bound proves it.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from graphlib import TopologicalSorter
from itertools import accumulate, chain, islice
from typing import NamedTuple

import numpy as np
from flint import fmpz, fmpz_mat, nmod_mat
from scipy.sparse import csgraph, csr_array

from uline.runtime import progress
from uline.solvers.rational.kernels import Numbers, substitute

_LEAST_TERMS = 4096  # for which a sum of products must have room. That keeps the prime below 2²⁶, and in an int32
_LEAST_BITS = 16  # of the prime, which bounds the digits of an entry before the prime is chosen
_MOST_PRIMES = 20  # that are tried. Under one in a hundred divides a pivot, so more failures mean that A is singular
_TRIES = (0.125, 0.25, 0.5, 1.0)  # the fraction's bits, over its bound's, that are tried in turn. A miss costs little
_SPARE_BITS = 8  # by which the fraction must be the shortest vector of its lattice, so that LLL is sure to find it


class System(NamedTuple):
    """A x = b. Without the `border`, A is block triangular in some order, with small blocks that are all regular."""

    rows: Sequence[dict[int, int]]  # of A: {column: entry}
    right: Sequence[int]  # b
    border: Sequence[int]  # the first of these is the unknown that is wanted

    def blocks(self) -> list[list[int]]:
        """The other unknowns in strongly connected groups, each after all those on which it depends."""
        border, size = set(self.border), len(self.rows)
        inner = [row for row in range(size) if row not in border]
        links = [(row, column) for row in inner for column in self.rows[row] if column not in border]
        graph = csr_array((np.ones(len(links)), np.array(links, int).reshape(-1, 2).T), (size, size))
        labels = csgraph.connected_components(graph, connection="strong")[1].tolist()
        members: dict[int, list[int]] = {}
        for row in inner:
            members.setdefault(labels[row], []).append(row)
        sorter = TopologicalSorter(dict.fromkeys(members, ()))
        for row, column in links:
            if labels[row] != labels[column]:
                sorter.add(labels[row], labels[column])
        return [members[label] for label in sorter.static_order()]

    def heights(self) -> tuple[int, int]:
        """Bounds on the bits of the numerator and of the denominator in Cramer's rule.

        By Hadamard, |det A| ≤ H = Π ‖A_i‖₂, and a cofactor of row i is at most H / ‖A_i‖₂. So with b in the place of a
        column, the determinant is at most H Σ |b_i| / ‖A_i‖₂.
        """
        norms = [math.log2(sum(entry**2 for entry in row.values())) / 2 for row in self.rows]  # in bits
        greatest_term = max(entry.bit_length() - norm for entry, norm in zip(self.right, norms, strict=True))
        denominator = math.fsum(norms) + 1  # a bit for the rounding of the logarithms
        return max(math.ceil(denominator + greatest_term + math.log2(len(norms))), 1), math.ceil(denominator)


def wanted_unknown(system: System, blocks: list[list[int]]) -> Fraction:
    """x at the first of the border. `blocks` are the system's own.

    Let x = n / d with |n| < N and |d| < D, and let x ≡ u modulo M. The pairs (a, b) with a ≡ u b form a lattice, in
    which (n, d) is the shortest vector once M is large. For any of them, a d - b n is a multiple of M. So

        |a| D + |b| N < M    proves    a / b = n / d.

    Most fractions are far shorter than N and D allow, so that is tried several times on the way.
    """
    numerator_bits, denominator_bits = system.heights()
    height = max(numerator_bits, denominator_bits)
    factors = _factored(system, blocks)
    lifted = _digits(system, factors)
    digits: list[int] = []
    for share in _TRIES:
        needed = math.ceil(((1 + share) * height + _SPARE_BITS) / math.log2(factors.prime))
        for digit in islice(lifted, needed - len(digits)):
            digits.append(digit)
            progress.report("finding the fraction's digits", len(digits) * math.log2(factors.prime) / (2 * height))
        modulus = fmpz(factors.prime) ** len(digits)
        shortest = fmpz_mat([[modulus, 0], [_from_digits(digits, factors.prime), 1]]).lll()
        a, b = int(shortest[0, 0]), int(shortest[0, 1])
        if (abs(a) << denominator_bits) + (abs(b) << numerator_bits) < int(modulus):
            return Fraction(a, b)
    raise AssertionError("a modulus above 2 N D determines the fraction")


class _Triangle:
    """The solver modulo a prime for some unknowns, given the others. `dense` has the diagonal block of each group."""

    def __init__(self, prime: int, blocks: Sequence[Sequence[int]], dense: list[list[int]], outside: csr_array) -> None:
        inverses = (_inverse(entries, len(block), prime) for block, entries in zip(blocks, dense, strict=True))
        self._tables = (
            prime,
            np.fromiter(chain.from_iterable(blocks), np.int64),
            np.fromiter(accumulate(map(len, blocks), initial=0), np.int64),
            np.fromiter(chain.from_iterable(inverses), np.int32),
            *(np.asarray(part, np.int64) for part in (outside.indptr, outside.indices, -outside.data % prime)),
        )

    def solve(self, right: Numbers, unknowns: Numbers) -> Numbers:
        """`unknowns`, with its own filled in."""
        substitute(*self._tables, right, unknowns)
        return unknowns


def _inverse(entries: list[int], order: int, prime: int) -> Iterator[int]:
    """Row by row. Raises ZeroDivisionError if there is none."""
    return map(int, nmod_mat(order, order, entries, prime).inv().entries())


class _Factors:
    """A modulo a prime, by block elimination. With I the inner unknowns and E the border,

        S = A_EE - A_EI A_II⁻¹ A_IE,        x_E = S⁻¹ (b_E - A_EI A_II⁻¹ b_I),        x_I = A_II⁻¹ (b_I - A_IE x_E).

    Of these only S is dense.
    """

    def __init__(self, system: System, blocks: list[list[int]], prime: int) -> None:
        self.prime, self.size, self.border = prime, len(system.rows), np.array(system.border)
        rows = [{column: entry % prime for column, entry in row.items()} for row in system.rows]
        self._border_rows = _matrix([rows[row] for row in system.border], self.size)
        diagonal = [[rows[row].pop(column, 0) for row in block for column in block] for block in blocks]
        self._inner = _Triangle(prime, blocks, diagonal, _matrix(rows, self.size))

        order, nothing = len(self.border), np.zeros(self.size, np.int64)
        complement = np.empty((order, order), np.int64)
        for column, unknown in enumerate(system.border):
            unit = nothing.copy()
            unit[unknown] = 1
            complement[:, column] = self._border_rows @ self._inner.solve(nothing, unit) % prime
        none_outside = csr_array((order, order), dtype=np.int64)
        self._complement = _Triangle(prime, [range(order)], [complement.ravel().tolist()], none_outside)

    def solve(self, right: Numbers) -> Numbers:
        """A⁻¹ b mod p."""
        unknowns = self._inner.solve(right, np.zeros(self.size, np.int64))
        reduced = (right[self.border] - self._border_rows @ unknowns) % self.prime
        unknowns[self.border] = self._complement.solve(reduced, np.empty_like(reduced))
        return self._inner.solve(right, unknowns)


def _matrix(rows: Sequence[dict[int, int]], width: int) -> csr_array:
    entries = np.fromiter(chain.from_iterable(row.values() for row in rows), np.int64)
    columns = np.fromiter(chain.from_iterable(rows), np.int64)
    return csr_array((entries, columns, list(accumulate(map(len, rows), initial=0))), (len(rows), width))


def _factored(system: System, blocks: list[list[int]]) -> _Factors:
    """Modulo the greatest prime that divides no pivot, and whose products can be summed in an int64."""
    in_residual = max(sum(1 + entry.bit_length() // _LEAST_BITS for entry in row.values()) for row in system.rows)
    terms = max(_LEAST_TERMS, in_residual, len(system.border), *map(len, blocks))
    primes = (number for number in range(math.isqrt(2**62 // terms), 2**_LEAST_BITS, -1) if fmpz(number).is_prime())
    for prime in islice(primes, _MOST_PRIMES):
        try:
            return _Factors(system, blocks, prime)
        except ZeroDivisionError:
            continue
    raise ZeroDivisionError("the system is singular")


def _digits(system: System, factors: _Factors) -> Iterator[int]:
    """Those of the wanted unknown, from the lowest on.

    Entries may be of any length, so A = Σ A_j pʲ and r = Σ r_j pʲ are held digit by digit too. The r_j are left to grow
    beyond p, and only the lowest is carried over.
    """
    prime, size = factors.prime, factors.size
    entries = [entry for row in system.rows for entry in row.values()]
    entry_digits, right_digits = _in_base(entries, prime), _in_base(system.right, prime)
    pattern = _matrix([dict.fromkeys(row, 1) for row in system.rows], size)
    by_digit = [csr_array((own, pattern.indices, pattern.indptr), pattern.shape) for own in entry_digits]

    residual = [*right_digits, *(np.zeros(size, np.int64) for _ in entry_digits[len(right_digits) :])]
    while True:
        unknowns = factors.solve(residual[0] % prime)
        yield int(unknowns[system.border[0]])
        for own, matrix in zip(residual, by_digit, strict=False):
            own -= matrix @ unknowns
        carry = residual.pop(0) // prime  # which leaves no remainder
        residual.append(np.zeros(size, np.int64))
        residual[0] += carry


def _in_base(numbers: Sequence[int], prime: int) -> list[Numbers]:
    """[j][number]: the digits, with the sign of their number."""
    rest = np.array(numbers, object)
    signs, rest = np.sign(rest).astype(np.int64), np.abs(rest)
    digits: list[Numbers] = []
    while not digits or rest.any():
        digits.append(signs * (rest % prime).astype(np.int64))
        rest = rest // prime
    return digits


def _from_digits(digits: Sequence[int], prime: int) -> fmpz:
    """Σ digits[k] pᵏ, by halves, since Horner's rule would take quadratic time."""
    if len(digits) == 1:
        return fmpz(digits[0])
    half = len(digits) // 2
    return _from_digits(digits[:half], prime) + fmpz(prime) ** half * _from_digits(digits[half:], prime)
