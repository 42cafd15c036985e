"""The exact chain for readings: its time by size, beside the two other methods that take such lines."""

from functools import partial

from harness import Section, in_fresh_process, reference, reference_cases, timed
from methods import GAP, SD, discrete, lowrank, simulation
from random_lines import readings_line

from uline import LimitError
from uline.solvers.base import Request

EVERYTHING = Request(1e-9, figures=SD | GAP)
HEAD_START = 10  # times the chain's work, for the other methods, which often stop well short of their budget
# Each is: machines, readings, decimals, load, seed.
LINES = ((5, 5, 1, 1.0, 1), (8, 4, 1, 1.0, 75), (8, 10, 0, 1.1, 62), (6, 4, 1, 1.1, 48), (6, 4, 1, 1.1, 52))
TOO_LARGE = ((6, 3, 2, 2.0, 0), (8, 10, 2, 1.0, 0), (20, 5, 2, 1.0, 0), (100, 3, 1, 1.0, 0), (3, 3, 2, 2.0, 55))


def name(shape):
    machines, readings, decimals, load, seed = shape
    return f"{machines} machines, {readings} readings to {10.0**-decimals:g} s, load {load:g}, seed {seed}"


def solve(*shape):
    answer = discrete.solve(readings_line(*shape), EVERYTHING)
    return answer.counts["states"], answer.error / answer.cycle_time, answer.work


def by_size(shape):
    seconds, peak_mb, (states, error, work) = in_fresh_process(solve, *shape, warm_up=partial(solve, *LINES[0]))
    row = {"line": name(shape), "states": states, "seconds": seconds, "MB": peak_mb, "proven error": error}
    for other in (lowrank, simulation):
        other.solve(readings_line(*shape), Request(1e-2, budget=work))  # loads its kernels
        solving = partial(other.solve, readings_line(*shape), Request(1e-9, budget=HEAD_START * work))
        seconds, answer = timed(solving, warm_up=False, repeats=1)
        row |= {f"{other.name}, seconds": seconds, f"{other.name}, error": answer.error / answer.cycle_time}
    return row


def giving_up(shape):
    def attempt():
        try:
            return solve(*shape)
        except LimitError:
            return None

    seconds, answer = timed(attempt, repeats=1)
    return {"line": name(shape), "gave up": answer is None, "seconds": seconds}


def main(section):
    section.table(
        "Time by size",
        map(by_size, LINES),
        f"With the waits, the sd and the gap. The other two methods may do {HEAD_START} times the chain's work."
        " Errors are those of the cycle time, and relative.",
    )
    section.table("Lines that are too large", map(giving_up, TOO_LARGE), "The estimate of size misses the last line.")
    cases = reference_cases("discrete")
    seconds = [timed(partial(discrete.solve, reference(case["name"])["line"], EVERYTHING)).seconds for case in cases]
    section.text(f"The {len(seconds)} small lines of tests/reference take {1e3 * max(seconds):.0f} ms at most.")


if __name__ == "__main__":
    Section.run("The chain for readings", main)
