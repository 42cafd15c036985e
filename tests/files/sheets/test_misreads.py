"""Sheets whose numbers are not what they seem: units in formats, runs on their own rows, ticks and logs."""

import datetime

import pytest
from workbooks import workbook

from uline.model import Periodic

HEAD = ["Name", "Manual (s)", "Auto", "Walk (s)"]
TWO = [[44, 7, 0, 4], [25, 8, 0, 3]]


@pytest.mark.parametrize(
    ("value", "number_format", "seconds"),
    [
        *((1.5, unit, 90) for unit in ('General" min"', r"0.0\ \m\i\n", r"0.0\分", "0.0分", "0.0 min", r"0.0\'")),
        *((1.5, unit, 90) for unit in ("0.0 [$min]", r"#,##0.0\ [$分-411]", '[$-411]0.0"分"', '[$-ja-JP]G/標準"分"')),
        *((1.5, unit, 90) for unit in ('"min "0.0', '0.0" m""in"', '0.0" (mins)"', '0.0"分/個"', '[Blue]0.0" Min."_)')),
        (1.5, '_(* #,##0.0" min"_);_(* \\(#,##0.0\\);_(* "-"_);_(@_)', 90),
        (1.5, '[<1]0.0" h";0.0" min"', 90),
        (0.5, '[<1]0.0" h";0.0" min"', 1800),
        (0.5, "0.0 h", 1800),
        (1.5, '# ?/?" min"', 90),
        ("1.5", '@" min"', 90),
        ("=3/2", r"0.0\分", 90),
        (90, r"0\"", 90),
        (130, '0"分"00"秒"', 90),
        (130, r"0\:00", 90),
        (90_000, '0.0," s"', 90),
        (90 / 86_400, 'm"分"ss"秒"', 90),
        (datetime.time(1, 30), 'h"時間"mm"分"', 5400),
        (datetime.time(1, 30), 'h"分"mm"秒"', 90),
        *((90, plain, 90) for plain in ("#,##0_);[Red](#,##0)", "0.00E+00", "[$-409]General", '"approx. "0')),
    ],
)
def test_the_unit_in_a_number_format(means, value, number_format, seconds):
    assert means(workbook(HEAD, ["Press", 6, (value, number_format), 2])) == [[seconds, 6, 0, 2]]


@pytest.mark.parametrize("number_format", ['0.0" kg"', "0.0 [$€-407]", r"0.0\ \m", '0"分".0"秒"', '0.0" days"', "0%"])
def test_a_format_that_shows_no_time_is_refused(refusal, number_format):
    assert "row 2, column C" in refusal(workbook(HEAD, ["Press", 6, (1.5, number_format), 2]))


def test_a_frequency_is_counted_where_it_is_shown_as_a_fraction(read):
    def periodic(often):
        return read(workbook([*HEAD, "Frequency"], ["Gauge", 30, None, None, often])).line.machines[0].periodic

    assert periodic((0.1, "# ??/??")) == periodic((10, '"1/"0')) == (Periodic(10, 30, name="Gauge"),)
    assert periodic((0.1, "0%")) == ()


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("Load,5,, Start,2,, Turn,,44, On,,,4 Fit,8,, Drill,,25, Back,,,3", TWO),
        ("Load,7,-,- Turn,0,44,4 Fit,8,0,0 Drill,-,25,3", TWO),
        ("Load,7,,4 Turn,,44, Fit,8,,3 Drill,,25,", TWO),
        ("Load,7,, On,,,4 Turn,,44, Fit,8,25,3", TWO),
        ("Load,7,, Turn,,44, Fit,6,, Start,2,, Drill,,25,", [[44, 7, 0, 0], [25, 8, 0, 0]]),
        ("Load,7,, Turn,,44, Deburr,9,, On,,,4 Fit,8,25,3", [[44, 7, 9, 4], TWO[1]]),
        ("Pick,2,,1 Load,7,, Turn,,44,4 Pack,3,,2", [[0, 2, 0, 1], TWO[0], [0, 3, 0, 2]]),
        ("Lathe,7,44,4 Oven,,60,2", [TWO[0], [60, 0, 0, 2]]),
        ("Pick,2,,1 Oven,,60,2", [[0, 2, 0, 1], [60, 0, 0, 2]]),
    ],
)
def test_a_run_on_its_own_row(means, rows, expected):
    assert means("Name,Manual,Auto,Walk\n" + rows.replace(" ", "\n")) == expected


@pytest.mark.parametrize(
    "rows", ["L,Load,7,, ,Turn,,44, ,On,,,4", ",Load,5,, ,Start,2,, L,Turn,,44,4", "L,Load,7,,4 L,Turn,,44,"]
)
def test_a_run_on_its_own_row_among_machine_numbers(means, rows):
    assert means("Machine No.,Element,Manual,Auto,Walk\n" + rows.replace(" ", "\n")) == TWO[:1]


def test_runs_that_may_be_of_other_machines_are_said(cautions):
    assert "added to the one above" in cautions("Name,Manual,Auto,Walk\nLoad,7,,\nTurn,,30,\nCool,,14,4")
    assert "without any manual work" in cautions("Name,Manual,Auto,Walk\nPick,2,,1\nOven,,60,2")


def test_handwork_between_two_runs_starts_the_second(means):
    text = "Element,Type,Time\nLoad,Manual,7\nTurn,Auto,44\nFit,Manual,8\nDrill,Auto,25"
    assert means(text) == [[44, 7, 0, 0], [25, 8, 0, 0]]


@pytest.mark.parametrize("headings", ["Element,Time (s),Manual,Machine,Walk", "作業内容,時間,手作業,自動送り,歩行"])
@pytest.mark.parametrize(
    ("y", "n"), [("1", "0"), ("1", ""), ("x", ""), ("X", "-"), ("✓", ""), ("○", "×"), ("●", ""), ("TRUE", "FALSE")]
)
def test_ticks_say_the_kind_of_a_time(means, headings, y, n):
    rows = [f"Load,9,{y},{n},{n}", f"Cut,41,{n},{y},{n}", f"Return,4,{n},{n},{y}", "Total,54,,,"]
    assert means("\n".join([headings, *rows])) == [[41, 9, 0, 4]]


def test_ticks_beside_walks_and_times_that_look_like_ticks(means):
    assert means("Element,Time,Manual,Auto,Walk\nLoad,9,x,,\nCut,41,,x,4") == [[41, 9, 0, 4]]
    assert means("Name,Manual,Auto,Walk,Time\nA,1,1,1,3\nB,1,0,1,2") == [[1, 1, 0, 1], [0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Element,Time,Manual,Auto,Walk\nLoad,9,1,1,0\nReturn,4,0,0,1", "row 2 has 2 ticks"),
        ("Element,Time,Manual,Auto,Walk\nLoad,9,1,0,0\nCut,41,0,0,0\nReturn,4,0,0,1", "row 3 has no ticks"),
        ("Element,Manual,Auto,Walk\nLoad,1,0,0\nCut,0,1,0\nReturn,0,0,1", "holds ticks"),
        ("Element,Dauer,Manual,Auto,Walk\nLoad,9,1,0,0\nCut,41,0,1,0\nReturn,4,0,0,1", "--column time="),
        ("Element,Time,Machine\nLoad,9,0\nCut,41,1", "holds ticks"),
    ],
)
def test_unclear_ticks_are_refused(refusal, text, said):
    assert said in refusal(text)


def log(headings, row, machines=("Lathe", "Mill", "Drill"), cycles=6, by_machine=False):
    visits = [(cycle, machine) for cycle in range(cycles) for machine in machines]
    visits = sorted(visits, key=lambda visit: visit[1]) if by_machine else visits
    rows = (row.format(n=n, machine=m, time=f"08:{n:02}:00", s=30 + n % 7) for n, (_, m) in enumerate(visits))
    return "\n".join([headings, *rows])


@pytest.mark.parametrize("by_machine", [False, True])
@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Timestamp,Machine,Load (s),Run (s)", "2025-03-01 {time},{machine},5,{s}"),
        ("Timestamp,Machine,Cycle time (s)", "2025-03-01 {time},{machine},{s}"),
        ("When,Asset,State,Duration", "{time},{machine},RUN,{s}"),
        ("日時,設備,品番,加工時間", "2025/3/1 {time},{machine},P{n},{s}"),
        ("Machine,Auto", "{machine},{s}"),
        ("Machine,Job,Manual,Auto", "{machine},J{n},5,{s}"),
        ("Serial,Station,Manual,Auto,Walk", "{n},{machine},5,{s},2"),
        ("Name,Manual,Auto,Walk", "{machine},5,{s},2"),
        ("Zeit,Anlage,Dauer", "2025-03-01 {time},{machine},{s}"),
    ],
)
def test_a_machine_log_is_refused(refusal, headings, row, by_machine):
    message = refusal(log(headings, row, by_machine=by_machine))
    assert "machine log" in message and "ignore" not in message


@pytest.mark.parametrize(
    ("arguments", "columns"),
    [
        ({}, ["ignore=A+B"]),
        ({"cycles": 2}, []),
        ({"machines": ["Lathe"]}, []),
        ({"machines": [1, 2, 3]}, []),
        ({}, ["name=A", "operation=C", "processing=D"]),
    ],
)
def test_no_log_gets_through(refusal, arguments, columns):
    text = log("Time,Machine,Manual,Auto", "{time},{machine},5,{s}", **arguments)
    assert "machine log" in refusal(text, columns=columns)


@pytest.mark.parametrize(
    ("text", "stations"),
    [
        (log("Name,Manual,Auto,Walk", "{machine},5,{s},2", ["Press"], cycles=4), 4),
        (log("Name,Manual,Auto,Walk", "{machine},5,{s},2", ["Turn", "Mill"], cycles=2), 4),
        ("Name,Manual,Auto,Walk" + "".join(f"\nLoad,5,,\nRun,,{s},\nWalk,,,2" for s in range(30, 36)), 6),
        ("Cycle,Machine,Manual,Auto" + "".join(f"\n{n},L,5,3{n}\n{n},M,4,2{n}" for n in range(1, 7)), 2),
        ("Date,Name,Manual,Auto\n2025-03-01,Saw,5,20\n2025-03-02,Lathe,6,24", 2),
    ],
)
def test_lists_of_steps_are_not_taken_for_logs(read, text, stations):
    assert len(read(text).line) == stations


@pytest.mark.parametrize(
    ("upper", "centred", "lower", "cells"),
    [
        ("Manual,,,Auto,,,Walk", ",Manual,,,Auto,,Walk", "1,2,3,1,2,3,", "4,5,7,20,22,25,2"),
        ("Manual,,,Auto,,,Walk", ",Manual,,,Auto,,Walk", "Min,Mean,Max,Min,Mean,Max,", "4,5,7,20,22,25,2"),
        ("Manual,,,Auto,,,Walk,,", ",Manual,,,Auto,,,Walk,", "1,2,3," * 3, "4,5,7,20,22,25,2,2,3"),
        ("Manual,,,,Auto,,,,Walk", ",Manual,,,,Auto,,,Walk", "1,2,3,4," * 2, "4,5,7,5,20,22,25,21,2"),
        ("Manual,,,,Auto,,,,Walk", ",,Manual,,,,Auto,,Walk", "1,2,3,4," * 2, "4,5,7,5,20,22,25,21,2"),
        ("Model A,,,Model B,,", ",Model A,,,Model B,", "Manual,Auto,Walk," * 2, "4,25,2,5,32,2"),
    ],
)
def test_a_heading_over_the_middle_of_its_columns_spans_them_all(read, upper, centred, lower, cells):
    mix = "Sequence,A B\n" * ("Model" in upper)
    lines = [read(f"{mix}Name,{heads}\n,{lower}\nSaw,{cells}\nMill,{cells}").line for heads in (upper, centred)]
    assert lines[0] == lines[1] and lines[1].names == ("Saw", "Mill")


@pytest.mark.parametrize("numbers", ["1.0,2.0,3.0,", "1.00,2.00,3.00,"])
def test_readings_may_be_numbered_in_their_columns_format(read, numbers):
    sheet = "Name,Manual,,,Auto,,,Walk\n,{0}{0}\nSaw,4,5,7,20,22,25,2\nMill,5,6,8,30,33,35,2"
    assert read(sheet.format(numbers)).line == read(sheet.format("1,2,3,")).line
