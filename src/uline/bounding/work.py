"""The work that a bound may take, counted in lattice points. One takes about a tenth of a microsecond.

There are two limits. Refinement stops at a `budget`, and keeps what it has. The levels that it cannot do without may
go on to a ceiling, where `Work` raises `LimitError`, and the caller falls back on a wider bound.
"""

from uline.errors import LimitError

_POINTS_PER_SUM = 250_000  # buy 1e-8 on an ordinary line
_LEAST_BUDGET, _GREATEST_BUDGET = 1_500_000, 5_000_000  # a fraction of a second
CEILING = 20_000_000  # two or three seconds. The first levels of 100 ordinary machines take half of it
_MOST_NODES = 4_000_000  # of one array: 32 MB, and about five times that during an FFT
_A_CALL = 400  # points that take as long as setting up an array: a mean over projections and convolutions
_A_TERM = 15  # and as looking at one time of one sum, before any lattice is laid


class Work:
    """What one bound has taken. Everything is claimed before it is allocated or computed.

    Parameters
    ----------
    share
        Of both limits. Zones divide them by their numbers of machines.

    Attributes
    ----------
    points
        Of the lattices. They double when the step is halved.
    overhead
        All else, which does not.
    """

    def __init__(self, share: float = 1.0) -> None:
        self._share = share
        self.points = self.overhead = 0.0

    def budget(self, sums: int) -> float:
        """The points after which so many sums are refined no further."""
        return min(max(_POINTS_PER_SUM * sums, _LEAST_BUDGET), self._share * _GREATEST_BUDGET)

    def affords(self, more: float) -> bool:
        """Whether so much more stays below the ceiling."""
        return self.points + self.overhead + more <= self._share * CEILING

    def require(self, more: float) -> None:
        """Give up now if so much more would pass the ceiling."""
        if not self.affords(more):
            raise LimitError("its lattices would take more work than a bound may")

    def claim(self, nodes: float, paid: float = 0.0) -> None:
        """For an array of this many nodes, of which so many were `paid` for as parts of it."""
        if not nodes <= _MOST_NODES:
            raise LimitError("its lattice would be too large")
        self.spend(max(nodes - paid, 0.0))

    def spend(self, points: float) -> None:
        """For one call that handles so many points."""
        self.require(points + _A_CALL)
        self.points += points
        self.overhead += _A_CALL

    def claim_terms(self, terms: int) -> None:
        """For reading sums of so many times in all. A tour of K machines has 2 K² in its Y_k."""
        self.require(terms * _A_TERM)
        self.overhead += terms * _A_TERM
