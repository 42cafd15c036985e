"""Seeded lines of every kind: all the methods that take a line must agree, and every bound must hold."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
from figure_errors import lead_time
from floor_lines import on_the_floor
from harness import Section, allowance
from random_lines import random_line, readings_line
from scipy import stats

import uline
from uline.solvers.base import Figure, Request
from uline.solvers.methods import SOLVERS
from uline.solvers.selection import simulator

TOLS = {"exact": 1e-10, "bounded": 1e-9, "estimated": 1e-5, "statistical": 2e-3}
ROUNDING = 1e-12  # of the cycle time, in a figure that is a sum of some dozen times
BUDGET = 0.5  # a method whose offer is above this sits the line out


def seeded_line(seed):
    """In turn: phase-type times, any laws, readings and constants; alone, in a carousel, and in zones."""
    rng = np.random.default_rng([seed, 1])
    if seed % 2 == 0:
        machines = [uline.Machine(*(_phase_type(rng, mean) for mean in (8, 2, 1))) for _ in range(rng.integers(1, 5))]
        machines[0] = replace(machines[0], operation=uline.Exponential(2))
        line = uline.Line(machines).scaled(10.0 ** rng.integers(-6, 7))
    elif seed % 8 == 3:
        line = readings_line(*rng.integers([2, 2, 0], [6, 5, 2]).tolist(), rng.choice([0.5, 1, 1.2]), seed)
    else:
        line = random_line(seed // 2)[0]
        line = line.at_means() if seed % 8 == 7 else line
    if rng.random() < 0.12:
        line = replace(line, machines=[replace(one, count=int(rng.integers(1, 3))) for one in line.machines])
    return replace(line, staffing=[None, None, _carousel(rng), None, _zones(rng, len(line))][seed // 8 % 5])


def _phase_type(rng, typical):
    mean = typical * rng.uniform(0.3, 1.7)
    jam = uline.Mixture([uline.Exponential(mean / 2), uline.Exponential(3 * mean)], [4, 1])
    laws = [uline.Exponential(mean), uline.Erlang(2, mean), uline.Erlang(3, mean), 0, jam]
    return laws[rng.choice(5, p=[0.4, 0.25, 0.15, 0.14, 0.06])]


def _factors(rng, workers):
    return rng.choice([0.8, 1, 1.25], workers).tolist() if rng.random() < 0.25 else None


def _carousel(rng):
    workers = int(rng.integers(2, 4))
    return uline.Carousel(workers, _factors(rng, workers))


def _zones(rng, machines):
    owners = rng.integers(3, size=machines)
    if rng.random() < 0.75:
        owners[-1] = owners[0]
    zones = [(1 + np.flatnonzero(owners == owner)).tolist() for owner in np.unique(owners)]
    wip = rng.choice([0, 1, 1, 1, 2], np.count_nonzero(np.diff(owners))).tolist()
    return uline.Separate(zones, wip, bool(rng.random() < 0.15), _factors(rng, len(zones)))


def floor_line(seed):
    """A small line with products, periodic work, failures, benches, routes or ceilings.

    Its times are in turn phase-type, readings and constants, so that some exact method takes most of them.
    """
    rng = np.random.default_rng([seed, 3])
    time = (_phase_type, _readings, _constant)[seed % 3]
    machines = [uline.Machine(*(time(rng, mean) for mean in (8, 2, 1))) for _ in range(rng.integers(2, 5))]
    machines[0] = replace(machines[0], operation=uline.Exponential(2) if time is _phase_type else 2)
    machines = [replace(one, count=2) if rng.random() < 0.08 else one for one in machines]
    staffing = [None, _carousel(rng), _zones(rng, len(machines)), _zones(rng, len(machines))][seed // 3 % 4]
    return on_the_floor(uline.Line(machines, staffing), seed, time)


def open_line(seed):
    """A small line with a researcher's laws: in turn any phase type, and SciPy's beside those."""
    rng = np.random.default_rng([seed, 4])
    times = (
        [_any_phases, _phase_type, _phase_type] if seed % 2 else [rng.choice([_any_phases, _scipy]), _scipy, _constant]
    )
    count = rng.integers(1, 4)
    machines = [
        uline.Machine(*(time(rng, mean) for time, mean in zip(times, (8, 2, 1), strict=True))) for _ in range(count)
    ]
    return uline.Line(machines, [None, None, _carousel(rng), _zones(rng, count)][seed // 2 % 4])


def _any_phases(rng, typical):
    """A two-moment fit, or three phases with any moves among them."""
    if rng.random() < 0.4:
        return uline.PhaseType.fit(typical * rng.uniform(0.5, 1.5), rng.uniform(0.45, 2))
    moves = rng.uniform(0, 2, (3, 3)) * (rng.random((3, 3)) < 0.4) * (1 - np.eye(3))
    generator = moves - np.diag(moves.sum(axis=1) + rng.uniform(0.3, 2, 3))
    return uline.PhaseType(rng.dirichlet(np.ones(4))[:3], generator / typical)


def _scipy(rng, typical):
    mean = typical * rng.uniform(0.5, 1.5)
    laws = [
        stats.pareto(rng.uniform(4.5, 8), scale=0.8 * mean),
        stats.invgauss(0.2, scale=5 * mean),
        stats.truncnorm(-1, 3, mean, mean / 2),
        stats.fisk(rng.uniform(5, 9), scale=mean),
        uline.Pert(mean / 2, 0.8 * mean, 2 * mean),
    ]
    return laws[rng.integers(len(laws))]


def _constant(rng, typical):
    return round(typical * rng.uniform(0, 2))


def _readings(rng, typical):
    return uline.Empirical([_constant(rng, typical) for _ in range(rng.integers(1, 3))])


def _further(line, solution, figure):
    """Its values and what they are allowed, or None if this solution does not give it."""
    found = (solution.mean_waits, solution.wait_errors) if figure == "mean waits" else lead_time(line, solution)
    if found is None:
        return None
    values, errors = found
    widened = 2.5 if solution.accuracy == "statistical" else 1
    return np.array(values), widened * np.array(errors) + ROUNDING * solution.cycle_time


def shares(line, seed):
    """For each check on one line, the share of its allowance that the difference takes. Above 1 is a failure."""
    found = {}
    for solver in SOLVERS:
        tol = TOLS[solver.provides[Figure.CYCLE_TIME]]
        offer = solver.offer(line, tol)
        if not offer.refusal and (offer.work <= BUDGET or solver is simulator()):
            with suppress(*[uline.LimitError] * offer.is_tentative):
                found[solver.name] = solver.solve(line, Request(tol, 2 * BUDGET, seed))
    answers = {name: (each.cycle_time, allowance(each) + 4 * math.ulp(each.cycle_time)) for name, each in found.items()}
    taken = {
        f"{one} and {other}": abs(answers[one][0] - answers[other][0]) / (answers[one][1] + answers[other][1])
        for one, other in combinations(answers, 2)
    }
    for figure in ("mean waits", "lead time"):
        pairs = combinations(filter(None, (_further(line, each, figure) for each in found.values())), 2)
        if differences := [np.max(np.abs(a - b) / (a_error + b_error)) for (a, a_error), (b, b_error) in pairs]:
            taken[f"any two on the {figure}"] = max(differences)
    value, allowed = min(answers.values(), key=lambda answer: answer[1])
    for bound in uline.bounds(line).all:
        beyond = bound.value - value if bound.side == "lower" else value - bound.value
        taken[f"the bound {bound.name}"] = max(beyond, 0) / (allowed + bound.error)
    return taken


def output_shares(line, seed):
    """`shares`, and the same for the variance rate, the first autocovariances and the slopes."""
    taken, found = shares(line, seed), {"variance rate": [], "autocovariances": [], "slopes": []}
    for solver in SOLVERS:
        request = Request(TOLS[solver.provides[Figure.CYCLE_TIME]], BUDGET, seed)
        offer, widened = solver.offer(line, request.tol), 2.5 if solver is simulator() else 1
        if offer.refusal or (offer.work > BUDGET and solver is not simulator()):
            continue
        given = solver.provides.keys() & solver.provides_for(line).keys()
        with suppress(uline.LimitError):
            if Figure.CORRELATIONS in given:
                output = solver.correlations(line, 3, request)
                found["variance rate"].append((output.variance_rate, widened * output.variance_rate_error))
                found["autocovariances"].append((output.autocovariances, widened * output.autocovariance_errors))
            if Figure.SLOPES in given:
                _, slopes = solver.sensitivity(line, request)
                if slopes.if_longer is None:  # at a tie, each method may give another side
                    values = np.r_[slopes.processing, slopes.operation, slopes.walk]
                    found["slopes"].append((values, widened * slopes.error))
    for figure, answers in found.items():
        pairs = combinations(answers, 2)
        differences = [np.max(np.abs(a - b) / (a_error + b_error + ROUNDING)) for (a, a_error), (b, b_error) in pairs]
        if differences:
            taken[f"any two on the {figure}"] = max(differences)
    return taken


def compared(section, title, make, note, check_line=shares):
    """Write one table, and return the disagreements."""
    count = 1000 if section.full else 200
    lines, worst, failures = Counter(), Counter(), []
    for seed in range(count):
        for check, share in check_line(make(seed), seed).items():
            lines[check] += 1
            worst[check] = max(worst[check], float(share))
            failures += [f"{make.__name__}({seed}): {check} ({share:.3g})"] * int(not share <= 1)
    rows = [
        {"check": check, "lines": lines[check], "greatest share of the allowance": worst[check]}
        for check in sorted(lines)
    ]
    section.table(f"{count:,} {title}, with {len(failures)} disagreements", rows, note)
    return failures


def main(section):
    failures = compared(
        section,
        "seeded lines",
        seeded_line,
        "The lines have all laws and staffings, with time factors, machines side by side and wip from 0. "
        "Two answers may differ by the sum of their errors, with 2.5 times a simulation's. "
        "A bound is held against the best answer.",
    )
    failures += compared(
        section,
        "more with the features of a shop floor",
        floor_line,
        "Sequences, random mixes, changeovers, periodic work, failures, benches, routes and max_wip, in any mix.",
    )
    failures += compared(
        section,
        "more with open laws",
        open_line,
        "Phase-type laws with any generator, and Pareto, log-logistic and other laws of SciPy.",
        output_shares,
    )
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    Section.run("All methods against each other", main)
