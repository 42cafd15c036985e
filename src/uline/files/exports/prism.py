"""A line whose times are all of phase type, as a continuous-time chain in the PRISM language."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from uline.errors import InputError, LimitError
from uline.files.exports.endings import AtRest, Endings, Guard, Slot
from uline.files.exports.steps import PhaseRange, Queue, TimedStep, TimedSteps, phases_of, stretches_of, timed_steps
from uline.model import Line, Station, features
from uline.model.laws import Law

ACCEPTS = (features.ANY_STAFFING - {features.OPEN_ZONES}) | {
    features.ROUTES,
    features.FULL_HAND_OVERS,
    features.SEQUENCE,
    features.PERIODIC,
}
MOST_VISITS = 200  # machines times carousel workers, or times the pieces of a period; no model checker gets near
MOST_ABREAST = 20
THROUGHPUT = '"throughput": R{"products"}=? [ S ];'


class PrismFiles(NamedTuple):
    """The text of a model and of its properties."""

    model: str
    properties: str


def prism_files(line: Line) -> PrismFiles:
    """The model and its properties. The cycle time is 1 / "throughput"."""
    _check(line)
    try:
        _check_laws(line)
        module = _tours(line) if _has_plain_tours(line) and _has_erlang_sums(line) else _token_game(line)
    except LimitError as error:
        raise LimitError(f"a PRISM model cannot take this line: {error}. Export a smaller one.") from None
    title = json.dumps(line.name) if line.name else "A U-shaped line"  # on one row, and in ASCII
    model = [f"// {title}, written by uline.", "// The cycle time is 1 / throughput.", "", "ctmc", "", *module]
    properties = ["// Products per unit of time. The cycle time is one over it.", THROUGHPUT]
    if _has_plain_tours(line):
        properties += [
            "",
            "// The share of time that a worker waits at each machine. Times the cycle time, it is the mean wait.",
        ]
        properties += [f'"wait_share_{k}": S=? [ "waiting_{k}" ];' for k in range(1, len(line) + 1)]
    return PrismFiles("\n".join(model) + "\n", "\n".join(properties) + "\n")


def _check(line: Line) -> None:
    followers = line.workers if len(line.zones) == 1 else 1
    if len(line) * followers > MOST_VISITS or max(followers, *(m.count for m in line.machines)) > MOST_ABREAST:
        raise LimitError(
            f"A PRISM model takes at most {MOST_VISITS} machines, each counted once for every carousel worker, and "
            f"at most {MOST_ABREAST} carousel workers or machines side by side. Export a smaller line."
        )
    if not line.is_closed:
        raise InputError(
            "Stock can grow without limit on this line, so it has no finite chain. "
            "Give the first and the last machine to one worker, or set max_wip or synchronised = true."
        )
    features.require(line, ACCEPTS, "a PRISM model")
    period = math.lcm(followers, *(rule.period or 1 for rule in line.rules))
    if len(line) * period > MOST_VISITS:
        raise LimitError(
            f"This line repeats only every {period:,} pieces, and a PRISM model of it takes a period of at most "
            f"{MOST_VISITS // len(line)}. Shorten its sequence, or the counts of its periodic work."
        )


def _check_laws(line: Line) -> None:
    for name, machine, times in zip(line.names, line.machines, line.piece_times, strict=True):
        for role, time in zip(Station._fields, times, strict=True):
            if any(law.mean and phases_of(law) is None for law in time.laws):
                what = f"{role} of {name}" + (", or its repair," if role == "processing" and machine.failures else "")
                raise InputError(
                    "A PRISM model needs every time to be 0 or of phase type, such as a mixture or a sum of Erlangs. "
                    f'The {what} is not. Write it with dist = "erlang", whose cv is 1 / sqrt(shape), or "phase_type".'
                )


def _runs(law: Law, first: int = 0) -> list[PhaseRange]:
    return stretches_of(law, first) or []


def _phases(law: Law) -> int:
    return sum(run.last - run.first + 1 for run in _runs(law))


def _within(variable: str, first: int, last: int) -> str:
    return f"{variable}={first}" if first == last else f"{variable}>={first} & {variable}<={last}"


def _command(guards: Sequence[str], rate: float, updates: dict[str, str | int]) -> str:
    return _choice(guards, [(rate, updates)])


def _choice(guards: Sequence[str], moves: Sequence[tuple[float, dict[str, str | int]]]) -> str:
    """A command with several moves, each with its rate."""
    terms = []
    for rate, updates in moves:
        changes = " & ".join(f"({variable}'={value})" for variable, value in updates.items())
        terms.append(f"{rate!r} : {changes or 'true'}")
    return f"  [] {' & '.join(guards) or 'true'} -> {' + '.join(terms)};"


def _advances(variable: str, runs: Sequence[PhaseRange], stop: int, guards: Sequence[str] = ()) -> Iterator[str]:
    """The commands that take `variable` through the phases of `runs` that lie before `stop`."""
    for first, last, rate in runs:
        if first < stop:
            guard = _within(variable, first, min(last, stop - 1))
            yield _command([guard, *guards], rate, {variable: f"{variable}+1"})


def _has_plain_tours(line: Line) -> bool:
    """Whether every worker has a tour of their own, and nothing happens in no time but a walk or processing.

    All pieces must be alike, and nobody may wait anywhere but before an operation.
    """
    if line.rules or line.ceilings or line.is_synchronised or line.workers > len(line.zones):
        return False
    is_single = all(machine.count == 1 for machine in line.machines)
    return is_single and all(station.operation.mean for station in line.stations)


def _has_erlang_sums(line: Line) -> bool:
    """Whether every time passes through the same phases, one after another."""
    return all(stretches_of(time) is not None for station in line.stations for time in station)


def _tours(line: Line) -> list[str]:
    """One variable for each worker's phase in the lap, each machine's phase, and each hand-over's stock."""
    most = sum(line.hand_overs.values()) + line.workers
    variables = [
        f"  s{machine + 1} : [0..{most}] init {wip};  // pieces before machine {machine + 1}"
        for machine, wip in line.hand_overs.items()
    ]
    commands, labels, rewards = [], [], []
    for number, (zone, factor) in enumerate(zip(line.zones, line.factors, strict=True), 1):
        worker, arrival = f"w{number}", 0
        tour = [line.stations[machine].worked_at(factor) for machine in zone]
        lap = sum(_phases(station.operation) + _phases(station.walk) for station in tour)
        variables.append(f"  {worker} : [0..{max(lap - 1, 1)}] init 0;  // phases of the lap done by worker {number}")
        for machine, station in zip(zone, tour, strict=True):
            k, finished = machine + 1, _phases(station.processing)
            operation = _runs(station.operation, arrival)
            _, start, rate = operation[-1]
            walk = _runs(station.walk, start + 1)
            ready, updates = _operation_at(line, machine, finished)
            if finished:
                variables.append(f"  m{k} : [0..{finished}] init {finished};  // phases done by machine {k}")
            commands += ["", f"  // Machine {k}: processing, the operation once it can begin, and the walk on"]
            commands += _advances(f"m{k}", _runs(station.processing), finished)
            commands += _advances(worker, operation, start, ready)
            commands.append(_command([f"{worker}={start}", *ready], rate, {worker: (start + 1) % lap, **updates}))
            commands += _advances(worker, walk, lap - 1)
            labels.append(f'label "waiting_{k}" = {worker}={arrival} & !({" & ".join(ready) or "true"});')
            if k == len(line):
                rewards.append(f"  {' & '.join([f'{worker}={start}', *ready])} : {rate!r};")
            arrival = (walk or operation)[-1].last + 1
        if walk:
            commands.append(_command([f"{worker}={lap - 1}"], walk[-1].rate, {worker: 0}))
    return ["module line", *variables, *commands, "endmodule", "", *labels, "", *_rewards(rewards)]


def _operation_at(line: Line, machine: int, finished: int) -> tuple[list[str], dict[str, str | int]]:
    """What an operation waits for, and what its end changes."""
    k = machine + 1
    ready: list[str] = []
    updates: dict[str, str | int] = {}
    if finished:
        ready.append(f"m{k}={finished}")
        updates[f"m{k}"] = 0
    if machine in line.hand_overs:
        ready.append(f"s{k}>0")
        updates[f"s{k}"] = f"s{k}-1"
    if machine + 1 in line.hand_overs:
        updates[f"s{k + 1}"] = f"s{k + 1}+1"
    return ready, updates


def _token_game(line: Line) -> list[str]:
    """Any staffing and phase-type laws, zero times, full hand-overs and periods: see `steps` and `endings`."""
    game = timed_steps(line)
    endings = Endings(game)
    variables, commands, rewards = [], [], []
    for index, step in enumerate(game.steps):
        slots = [_name(Slot(index, place)) for place in range(step.runs)]
        begun = [[f"{_name(queue)}>{place}" for queue in endings.inputs[index]] for place in range(step.runs)]
        variables += [f"  {slot} : [0..{step.phases.over}] init 0;" for slot in slots]
        commands += ["", f"  // Step {index + 1}: {step.activity} machine {step.machine + 1}"]
        for place, slot in enumerate(slots):
            commands += _within_a_run(step, slot, begun[place], is_oldest=place == 0)
        for ending, (phase, rate) in product(endings.of(index), step.phases.exits):
            guards = [f"{slots[0]}={phase}", *begun[0], *map(_condition, ending.guards)]
            moves = [(rate * chance, _updates(outcome)) for outcome, chance in ending.chances.items()]
            commands.append(_choice(guards, moves))
            if ending.rounds:
                rewards.append(f"  {' & '.join(guards)} : {ending.rounds * game.products * rate!r};")
    variables += [f"  {_name(queue)} : [0..{max(queue.most, 1)}] init {queue.start};" for queue in game.queues]
    labels = [*_waiting_labels(line, game), ""] if _has_plain_tours(line) else []
    legend = [
        "// Each operation, processing and walk that takes time is a step. Zero times are taken at once.",
        "// pA_n: the phase of the n-th oldest run of step A. qA_B: runs of step B that step A has made possible.",
    ]
    if line.rules:
        legend.append(f"// The times repeat every {game.products} pieces, and each of those has steps of its own.")
    return [*legend, "module line", *variables, *commands, "endmodule", "", *labels, *_rewards(rewards)]


def _name(variable: Queue | Slot) -> str:
    if isinstance(variable, Slot):
        return f"p{variable.step + 1}_{variable.place + 1}"
    return f"q{variable.source + 1}_{variable.target + 1}"


def _condition(guard: Guard) -> str:
    return f"{_name(guard.variable)}{'>' if guard.is_above else '<='}{guard.level}"


def _updates(outcome: AtRest) -> dict[str, str | int]:
    slots = {_name(slot): _name(held) if isinstance(held, Slot) else held for slot, held in outcome.slots}
    return slots | {_name(queue): f"{_name(queue)}{change:+}" for queue, change in outcome.queues}


def _within_a_run(step: TimedStep, slot: str, begun: Sequence[str], is_oldest: bool) -> Iterator[str]:
    """The commands that change this slot alone. A run that ends before an older one stays in its slot, as over."""
    over, _, stretches, jumps, exits = step.phases
    yield from _advances(slot, stretches, over, begun)
    overtaking = () if is_oldest else ((phase, over, rate) for phase, rate in exits)
    for phase, following, rate in (*jumps, *overtaking):
        yield _command([f"{slot}={phase}", *begun], rate, {slot: following})


def _waiting_labels(line: Line, game: TimedSteps) -> Iterator[str]:
    """On plain tours. A worker waits who has ended the step before an operation, while that has not begun."""
    numbers = {(step.activity, step.machine): index for index, step in enumerate(game.steps)}
    for zone in line.zones:
        for machine, previous in zip(zone, [zone[-1], *zone[:-1]], strict=True):
            arrival = numbers.get(("walk from", previous), numbers["operation at", previous])
            inputs = [queue for queue in game.queues if queue.target == numbers["operation at", machine]]
            arrived = [f"{_name(queue)}>0" for queue in inputs if queue.source == arrival]
            ready = " & ".join(f"{_name(queue)}>0" for queue in inputs) or "true"
            yield f'label "waiting_{machine + 1}" = {" & ".join([*arrived, f"!({ready})"])};'


def _rewards(items: Sequence[str]) -> list[str]:
    return ["// In the long run, this is the rate at which products leave.", 'rewards "products"', *items, "endrewards"]
