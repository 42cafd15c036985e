"""A result, for an engineer at a terminal."""

from uline.evaluation import Result
from uline.evaluation.figures import CAUSES
from uline.numerics.digits import supported
from uline.views.text import words
from uline.views.text.bounds import beside_answer
from uline.views.text.common import (
    beside,
    beyond_the_usual,
    how_found,
    is_known,
    label,
    paragraphs,
    percent,
    quantile,
    table,
    title,
    unit_of,
    with_error,
)

_LONGEST_IN_A_ROW = 80  # characters of a fraction. A longer one would stretch the summary, and stands before it


def describe(result: Result) -> str:
    """The answer first, then the machines and the workers, and last the method and the bounds."""
    fraction = "" if result.fraction is None else str(result.fraction)
    is_long = len(fraction) > _LONGEST_IN_A_ROW
    return paragraphs(
        title(result.line),
        fraction if is_long else None,
        _summary(result, _digits_of(fraction) if is_long else fraction and fraction + unit_of(result.line)),
        _machines(result),
        "\n".join(words.stops_at(result, place, stops) for place, stops in words.longest_stops(result).items()),
        _workers(result),
        how_found(result.accuracy, result.method),
        None if result.line.is_constant else beside_answer(result),
    )


def _digits_of(fraction: str) -> str:
    return "above, with " + " over ".join(f"{len(part):,}" for part in fraction.split("/")) + " digits"


def _summary(result: Result, fraction: str) -> str:
    line, cycle_time, unit = result.line, result.cycle_time, unit_of(result.line)
    rough, good = result.error / cycle_time, "good " * (result.good_share < 1)

    def time(value: float, error: float = 0.0) -> str:
        return beside(value, cycle_time, error) + unit

    rows = [("Cycle time", with_error(cycle_time, result.error, result.accuracy) + unit)]
    if fraction:
        rows.append(("As a fraction", fraction))
    if result.good_share < 1:
        every = time(result.good_cycle_time, result.good_cycle_time_error)
        rows.append(("Good pieces", f"one every {every}; {100 * (1 - result.good_share):.3g}% are scrap"))
    if line.is_constant:
        rows.append(("Bottleneck", f"{words.bottleneck(result)} (all times are constant)"))
    else:
        cost = percent(max(cycle_time / result.usual_cycle_time - 1, 0), rough)
        adds = f"{beyond_the_usual(line, 'add')} {cost}"
        rows.append((words.USUAL, f"{time(result.usual_cycle_time)}, set by {words.bottleneck(result)}; {adds}"))
    if result.cycle_time_sd:
        rows.append(
            (
                "Spread",
                f"sd {supported(result.cycle_time_sd, result.cycle_time_sd_error, 3)}{unit} from product to product",
            )
        )
    if line.takt and result.takt_probability is not None:
        chance = percent(result.takt_probability, result.takt_probability_error or 0.0)
        rows.append(
            ("Takt", f"{line.takt:g}{unit}: {_verdict(result, line.takt)}; {chance} of {good}products come within it")
        )
    if result.pieces_per_shift is not None and result.shift_output is not None:
        output = (
            f"{supported(result.pieces_per_shift, max(rough * result.pieces_per_shift, 0.1))} {good}pieces on average"
        )
        if result.demand_probability is not None:
            share, error = result.demand_probability, result.shift_output.error
            chance = "over 99%" if share > 0.995 and 0 < error < 0.02 else percent(share, error)
            how = "exact" if result.shift_output.accuracy == "exact" else "simulated"
            output += f"; {chance} of shifts make the {result.demand} needed ({how})"
        rows.append(("Per shift", output))
    if (by_product := result.pieces_per_shift_by_product) and len(by_product) > 1:
        made = (f"{supported(pieces, max(rough * pieces, 0.1))} of {name}" for name, pieces in by_product.items())
        rows.append(("By product", ", ".join(made)))
    if labour := words.per_labour_hour(result):
        rows.append(("Per labour hour", f"{supported(labour[0], labour[1] or 1e-300, 3)} {good}pieces"))
    if result.lead_time is not None and result.stock is not None:
        error = result.lead_time_error or 0.0
        lead_time, stock = (
            beside(result.lead_time, result.lead_time, error),
            supported(result.stock, max(error / cycle_time, 0.1)),
        )
        rows.append(("Lead time", f"{lead_time}{unit}, with {stock} pieces in the line"))
    if line.workers == 1:
        rows.append(("Worker", f"waits {percent(result.workers[0].idle_share, rough)} of the time"))
    return table(("", ""), rows, left=2)


def _verdict(result: Result, takt: float) -> str:
    margin, error = takt - result.good_cycle_time, result.good_cycle_time_error
    if abs(margin) < error and result.accuracy != "exact":
        return "too close to call"
    amount = supported(abs(margin), error if result.accuracy != "exact" else 0, 3) + unit_of(result.line)
    return f"missed by {amount}" if margin < 0 else f"met with {amount} to spare" if margin else "just met"


def _machines(result: Result) -> str:
    scale = result.cycle_time
    causes = [cause for cause in CAUSES if any((machine.wait_for or {}).get(cause) for machine in result.machines)]
    fails = any(machine.repair_share for machine in result.machines)
    causes = [] if causes == ["machine"] else causes
    headings = ["Machine", "Mean wait", *(f"for {cause}" for cause in causes)]
    rows = [
        [
            label(result.line, machine.name),
            beside(machine.mean_wait, scale, machine.wait_error),
            *(
                beside((machine.wait_for or {})[cause], scale, max(machine.wait_error, wait.error * scale))
                for cause in causes
            ),
            percent(machine.wait_probability, wait.error) if is_known(wait) else "?",
            quantile(wait, 0.95, lambda value, error: beside(value, scale, error)),
            beside(machine.mean_idle, scale, result.error),
            percent(machine.utilisation, result.error / scale),
            *[percent(machine.repair_share)] * fails,
        ]
        for machine, wait in zip(result.machines, result.waits, strict=True)
    ]
    return table([*headings, *words.MACHINE_HEADINGS, *["In repair"] * fails], rows)


def _workers(result: Result) -> str | None:
    """Each tour leg by leg, since without a layout a machine's `walk` is whatever leg follows it."""
    line = result.line
    if line.workers == 1 and not line.hand_overs:
        return None
    rows = []
    for number, worker in enumerate(result.workers, 1):
        stops = [machine - 1 for machine in worker.machines]
        legs = [
            f"{line.names[at]} -{line.walk(at, to).mean:.3g}->"
            for at, to in zip(stops, stops[1:] + stops[:1], strict=True)
        ]
        tour = " ".join([*legs, line.names[stops[0]]]) if number == 1 or len(line.zones) > 1 else "the same"
        lap = beside(worker.lap, result.cycle_time, result.error * line.workers)
        rows.append((number, tour, lap, percent(worker.idle_share, result.error / result.cycle_time)))
    return table(("Worker", "Tour, with each walk", "Lap", "Waiting"), rows, left=2)
