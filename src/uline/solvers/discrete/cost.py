"""The work that the chain takes, in nominal seconds. ``benchmarks/refit_costs.py`` refits the coefficients."""

from dataclasses import dataclass
from typing import NamedTuple

_USUAL_LAPS = 40  # that the solves of a line take if it mixes well, and a lap is one round
_FEWEST_LAPS = 10  # where a lap is so many rounds that it forgets its first state: those for the anchor, and the checks
_LAPS_FOR_MOMENTS = 8  # a pass for conditional moments gathers three vectors, and makes a dozen arrays of its own


class Timings(NamedTuple):
    """What one operation takes."""

    step: float = 2e-4  # building a step's map, which all rounds share
    stage: float = 1e-4  # sorting a step's states in one round, and reading its figures
    state: float = 1.5e-7  # listing a state, finding its class and reading its figures
    state_entry: float = 1e-9  # and each entry of its step's map
    transition: float = 6e-8  # finding a successor in the hash table
    call: float = 5e-6  # a step of a lap, however few its states
    flow: float = 2.5e-9  # a transition, in a lap
    factored: float = 1e-7  # an entry of the LU factors
    traced: float = 4e-9  # a set of critical tokens, carried back over one transition
    image: float = 2e-6  # finding what a new such set becomes


TIMINGS = Timings()


@dataclass
class Account:
    """The work allowed, and the work spent so far."""

    budget: float
    spent: float = 0.0

    @property
    def left(self) -> float:
        return self.budget - self.spent


def usual_laps(rounds: int) -> int:
    """That the solves take, where a lap has so many rounds."""
    return max(_USUAL_LAPS // rounds, _FEWEST_LAPS)


def least_work(steps: int, rounds: int) -> float:
    """Of a chain of next to no states, with so many steps a round. How many there are is known only by listing them."""
    return steps * (TIMINGS.step + rounds * (TIMINGS.stage + usual_laps(rounds) * TIMINGS.call))


def work_of_listing(states: float, transitions: float, tokens: int) -> float:
    """Of finding so many states and their successors."""
    return states * (TIMINGS.state + TIMINGS.state_entry * tokens**2) + TIMINGS.transition * transitions


def work_of_lap(steps: int, transitions: float) -> float:
    """Of carrying a law once round."""
    return TIMINGS.call * steps + TIMINGS.flow * transitions


def work_of_moments(lap_work: float) -> float:
    """Of carrying a mean and a variance once round."""
    return _LAPS_FOR_MOMENTS * lap_work
