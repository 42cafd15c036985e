"""`Result.accuracy_of`: how good each further figure is."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from uline.evaluation.scrap import Chance
from uline.numerics.distributions import Distribution

Grade = dict[str, Any] | None  # its "accuracy" and its absolute "error". None for a figure that does not apply


def grade(figure: Distribution | Chance | None) -> Grade:
    """Of a figure that carries both."""
    return None if figure is None else {"accuracy": figure.accuracy, "error": float(figure.error)}


class Accuracies(Mapping[str, Grade]):
    """A read-only mapping whose values are worked out when they are read, since each may take a solve."""

    def __init__(self, **readers: Callable[[], Grade]) -> None:
        self._readers = readers

    def __getitem__(self, figure: str) -> Grade:
        return self._readers[figure]()

    def __contains__(self, figure: object) -> bool:
        return figure in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)

    def __repr__(self) -> str:
        return f"<the accuracy of {', '.join(self)}>"
