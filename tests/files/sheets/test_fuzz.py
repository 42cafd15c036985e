"""Whatever is in a file, out comes a line that survives the line file, or a clear refusal."""

import io
import random
import tomllib
import zipfile
from pathlib import Path

import openpyxl
import pytest

from uline.errors import InputError
from uline.files.line_file import line_from_dict, line_to_toml

SAMPLES = [path.read_bytes() for path in sorted((Path(__file__).parent / "samples").glob("*.csv"))]
HEADINGS = [
    "Name", "Machine", "Machine No.", "Station", "Operator", "Manual", "Auto", "Walk", "After", "Manual SD",
    "Auto CV", "SD", "Min", "Max", "Manual min", "Manual max", "Manual mean", "Walk (min)", "Auto (h)",
    "Frequency", "Every", "Type", "Time", "Cycle", "Trial 1", "Trial 2", "Manual 1", "Takt", "台数",
    "Tool change", "交換個数", "Remarks", "分", "秒", "1", "2", "3", "",
    "MTBF (min)", "MTTR (min)", "Scrap %", "Yield", "Model", "Changeover", "Demand", "Share", "Completion",
    "Capacity", "Operators", "Manual A", "Manual B", "Sequence", "Shifts per day",
]  # fmt: skip
NUMBERS = ["", "", "-", "0", "1", "2", "5", "4.5", "38", "0.2", "1:05", "65 s", "4-6", "4; 5; 6", "1/10"]
ODDITIES = [
    "A", "B", "〃", "Total", "Takt", "Takt: 0", "Shift length", "Unit: min", "Wait", "manual", "walk", "auto",
    "every 0", "every 3", "0/0", "1e14", "1e-14", "1e400", "1,250", ".", "1.250", ",", "'", "\"", "%", "5%",
    "-1", "nan", "٣", "²", "=1+", "=A1", "=SUM(B1:C9)", "#N/A", "\u001b[31m", "<b>&$x$", "30 (1/10)", "2 min",
    "9999999999999999999999:00", "A A B", "A×0", "A 60% B 40%", "x", "✓", "Demand per day: 900",
]  # fmt: skip
CHOICES = ["operation=B", "walk=C:D", "ignore=A", "machine=A", "time=C", "kind=B", "every=D", "auto_sd=C", "name=2"]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data) + 1)
        insert = rng.choice([rng.randbytes(1), b"", b"\n", b",", rng.choice(ODDITIES + HEADINGS).encode()])
        data[start : start + rng.choice([0, 1, 1, 20])] = insert
    return bytes(data)


def random_rows(rng):
    head = rng.sample(["Name", "Manual", "Auto", "Walk"], rng.randint(1, 4)) + rng.sample(HEADINGS, rng.randint(0, 3))
    rng.shuffle(head)
    above = [rng.choices(HEADINGS + ODDITIES + NUMBERS, k=3) for _ in range(rng.randint(0, 1))]
    steps = [[rng.choice(ODDITIES if rng.random() < 0.06 else NUMBERS[:-1]) for _ in head] for _ in range(4)]
    return [*above, head, *steps[: rng.randint(1, 4)]]


def mutated_sample(rng):
    return mutated(rng.choice(SAMPLES), rng)


def random_table(rng):
    return "\n".join("\t".join(row) for row in random_rows(rng)).encode()


def mutated_workbook(rng):
    book = openpyxl.Workbook()
    for row in random_rows(rng):
        book.active.append([text.replace("\x1b", "") or None for text in row])
    book.save(whole := io.BytesIO())
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(damaged := io.BytesIO(), "w") as new:
        victim = rng.choice([*old.namelist(), *[None] * 9])
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), mutated(old.read(name), rng) if name == victim else old.read(name))
    return damaged.getvalue()


@pytest.mark.long
@pytest.mark.parametrize(("make", "count"), [(mutated_sample, 1000), (random_table, 1500), (mutated_workbook, 60)])
def test_only_lines_and_clear_refusals_come_out(read, make, count):
    rng, lines = random.Random(0), 0
    for _ in range(count):
        options = {"columns": rng.sample(CHOICES, rng.choice([0, 0, 0, 1, 2])), "operation_cv": rng.choice([None, 0.3])}
        try:
            reading = read(make(rng), **options)
        except InputError as error:
            assert str(error).isprintable() and str(error).endswith((".", "?")) and len(str(error)) < 1200
        else:
            lines += 1
            text = line_to_toml(reading.line, reading.account("sheet"), reading.sources)
            assert line_from_dict(tomllib.loads(text)) == reading.line
    assert count / 50 < lines < count
