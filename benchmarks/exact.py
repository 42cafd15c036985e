"""The cycle time as a fraction, beside Storm's exact engine. Times are CPU seconds."""

import os
import tempfile
import time
from fractions import Fraction
from functools import partial
from pathlib import Path
from unittest.mock import patch

import storm
from harness import Section, in_fresh_process
from random_lines import readings_line

from uline import Carousel, Erlang, Exponential, Failures, Line, Machine, family
from uline.files.exports.prism import THROUGHPUT, prism_files
from uline.solvers.rational import chain, finite, phase_type

PATIENCE = 40.0  # seconds for Storm, or ten times as many with --full


def typed(machines, staffing=None, failures=None):
    """Like F(K, 2), with rates that are short decimals: so Storm reads the very same chain from the export."""
    means = (4, 5, 3.2, 6.25, 8, 2.5)[:machines]
    return Line(
        [Machine(Erlang(2, mean), Erlang(2, 0.8), Erlang(2, 0.4), failures=failures) for mean in means], staffing
    )


BESIDE_STORM = {
    "3 machines": partial(typed, 3),
    "4 machines": partial(typed, 4),
    "3 machines with failures": partial(typed, 3, failures=Failures(50, Exponential(4))),
    "5 machines": partial(typed, 5),
}
ALONE = {
    "4 machines, carousel of 2": partial(typed, 4, Carousel(2)),
    "6 machines": partial(typed, 6),
    "F(4,2), whose means have 17 digits": partial(family, 4, 2),
    "8 machines of 5 readings": partial(readings_line, 8, 5, 0),
    "5 machines of 5 readings to 0.1": partial(readings_line, 5, 5, 1),
}


def ours(line):
    """The fraction, and its row."""
    module = phase_type if line.stations[0].operation.branches() else finite
    with patch.object(chain, "require_room", wraps=chain.require_room) as asked:
        started = time.process_time()
        fraction = module.fraction(line)
        seconds = time.process_time() - started
    size = asked.call_args.args[0]
    digits = round(0.30103 * fraction.denominator.bit_length())
    return fraction, {"states": size.states, "digits": digits, "seconds": seconds, "forecast": size.work}


def quiet():
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm remarks on PRISM's syntax there


def storms(path):
    """Its throughput as text, and the CPU seconds of parsing, building and solving."""
    import stormpy

    started = time.process_time()
    program = stormpy.parse_prism_program(path, prism_compat=True)
    properties = stormpy.parse_properties(THROUGHPUT, program)
    model = stormpy.build_sparse_exact_model(program, properties)
    throughput = stormpy.model_checking(model, properties[0], only_initial_states=True).at(model.initial_states[0])
    return str(throughput), time.process_time() - started


def beside_storm(name, line, patience):
    from flint import fmpq

    fraction, row = ours(line)
    if not storm.installed():
        return {"line": name, **row}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.prism")
        path.write_text(prism_files(line).model)
        try:
            text, seconds = in_fresh_process(storms, str(path), warm_up=quiet, timeout=patience).value
        except TimeoutError:
            return {"line": name, **row, "Storm's seconds": f"no answer in {patience:g} by the clock"}
    throughput = fmpq(text)
    is_same = Fraction(int(throughput.q), int(throughput.p)) == fraction
    peer = {"Storm's seconds": seconds, "same fraction": is_same, "times faster": seconds / row["seconds"]}
    return {"line": name, **row, **peer}


def main(section):
    ours(typed(2))  # loads the kernel
    section.table(
        "Beside Storm",
        [beside_storm(name, make(), PATIENCE * (10 if section.full else 1)) for name, make in BESIDE_STORM.items()],
        "Every time is Erlang with two phases. Seconds are CPU time, "
        "`digits` are the denominator's, and `forecast` is the work by which a line is refused. "
        "Storm's exact engine has its default settings.",
    )
    section.table("Larger chains", [{"line": name, **ours(make())[1]} for name, make in ALONE.items()])


if __name__ == "__main__":
    Section.run("The cycle time as a fraction", main)
