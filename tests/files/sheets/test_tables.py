"""Text files, headings, and the rows around the table."""

import json
from pathlib import Path

import pytest
from methods import constant

from uline.files import sheets
from uline.solvers.base import Request

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
BODY = "Lathe,5,38,2\nMill,6,65,3\n"
PLAIN = "Name,Manual,Auto,Walk\n" + BODY
RIGHT = [[38, 5, 0, 2], [65, 6, 0, 3]]


@pytest.mark.parametrize("name", EXPECTED)
def test_samples(name, means):
    assert means((SAMPLES / name).read_bytes()) == EXPECTED[name]["processing_operation_after_walk"]
    line = sheets.read(SAMPLES / name).line
    assert constant.solve(line, Request(1e-10)).cycle_time == EXPECTED[name]["cycle_time"]


def test_the_public_function_says_how_it_read_the_sheet(capsys):
    line = sheets.read_sheet(SAMPLES / "combination_sheet.csv")
    assert (line.name, line.unit, line.takt) == ("pinion 12", "s", 75)
    said = capsys.readouterr()
    assert said.out == ""
    for fact in ('operation from column C "Time (sec) / Manual"', "totals in row 11", "is a constant", "repeatable"):
        assert fact in said.err
    assert sheets.read_sheet(SAMPLES / "combination_sheet.csv", quiet=True) == line
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "headings",
    [
        "NAME,MANUAL,AUTO,WALK",
        "Work element,Manual work time,Machine time,Walking time",
        "Description,Hand time,Auto run time,Travel",
        "Task,Operator time,Machine cycle time,Walk to next station",
        "Process,Load/unload,Machining,Move",
        "Operation,Man,Machine,Walk",
        "Step,Operator,M/C,Walk",
        "station_name,manual_time,auto_time,walk_time",
        "StepName,ManualTime,AutoTime,WalkTime",
        "Machine,Operation time,Process time,Walk*",
        "Was,Manual (incl. gauging),Auto:,Walk",
        "作業名称,手,送,歩",
        "工程名,手作業時間,自動送り時間,歩行時間",
        "要素作業,手 作 業,機械時間,移動",
        "作業内容,手扱い,ﾏｼﾝﾀｲﾑ,歩行",
        '作業内容 Element,"手作業\n(Manual)","自動\nAuto",歩行/Walk',
        "Ｎａｍｅ,Ｍａｎｕａｌ,Ａｕｔｏ,Ｗａｌｋ",
        "作業内容,時間,,\n,手作業,自動送り,歩行",
        "Element,Manual,Auto,Walk\n,time,time,time",
        "Element,,,\n,Manual,Auto,Walk",
        "作業内容,手作業,自動,歩行\nElement,Manual,Auto,Walk",
        "Element,Current state,,\n,Manual,Machine,Walk",
        "Standard work\n\nLegend:,Manual,Auto,Walk\n\nName,Manual,Auto,Walk",
        "Manual,11,Auto,103,Walk,5\nName,Manual,Auto,Walk",
        "# exported\nName,Manual,Auto,Walk\nLoad,,,\n,,,",
        "sep=,\nName,Manual,Auto,Walk",
        "Name,Manual,Auto,Walk,Time (s),,,\n,,,,10,20,30,40",
        "Name,Manual,Auto,Walk,10,20,30,Manual,Auto",
    ],
)
def test_headings(headings, read, means):
    assert means(f"{headings}\n{BODY}") == RIGHT
    assert read(f"{headings}\n{BODY}").line.names == ("Lathe", "Mill")


def test_columns_in_any_order_among_others(means):
    head = "No.,Walk,Walk distance,Wait,Auto,Cumulative time,Element,Manual,Cost,Remarks\n"
    assert means(head + "1,2,1.5,0,38,7,Lathe,5,12,see totals\n2,3,2,9,65,16,Mill,6,14,\n") == RIGHT


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [(code, "旋盤") for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932")]
    + [("cp1252", "Fräsen")],
)
def test_encodings_delimiters_and_line_ends(read, delimiter, end, encoding, name):
    text = PLAIN.replace(",", delimiter).replace("\n", end).replace("Lathe", name)
    line = read(text.encode(encoding)).line
    assert line.machines == read(PLAIN.replace("Lathe", name)).line.machines


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", name) for name in ("Prüfen", "Ölen", "Größe", "Ébavurage", "Contrôle", "Perçage", "Inspección")]
    + [("cp1252", name) for name in ("Operator’s check", "Bore Ø12", "Turn 90°", "Wash – dry", "Inspeção", "“Mill”")]
    + [("cp932", name) for name in ("研削", "ﾌﾗｲｽ", "NC旋盤", "洗浄機", "穴あけ", "①検査", "圧入", "組立", "溶接")],
)
def test_shift_jis_is_told_from_windows_1252(read, encoding, name):
    assert read(PLAIN.replace("Lathe", name).encode(encoding)).line.names[0] == name


def test_japanese_headings_vouch_for_rare_kanji(read):
    assert read("作業名,手,送,歩\n攪拌,5,38,2".encode("cp932")).line.names == ("攪拌",)


def test_an_unclear_encoding_is_refused_until_it_is_named(read, refusal):
    data = PLAIN.replace("Lathe", "Токарный").encode("cp1251")
    assert "row 2" in refusal(data) and "--encoding" in refusal(data)
    assert read(data, encoding="windows-1251").line.names[0] == "Токарный"
    assert "row 2 is not valid UTF-8" in refusal(data, encoding="utf8")
    for name in ("klingon", "rot13", "hex"):
        assert "is unknown" in refusal(data, encoding=name)


@pytest.mark.parametrize(
    "tail",
    [
        "Total,11,103,5",
        "TOTALS:,11,103,5",
        "合　計,11,103,5",
        "Total (s),11,103,5\nCycle time,71,,\nPrepared by,QA,,",
        ",11,103,5",
        "Column totals,11,103,5",
        "Total work content,11,,",
        "手作業合計,11,,",
        "Total,11,103,5\nOperator's lap,16,,",
        "Subtotal,11,103,5",
        "Wait,55,,",
        "Name,Manual,Auto,Walk",
        "\n\nChecked on the night shift",
        ",,Page 1 of 1,",
        "---,---,---,---",
        "Takt time,75,,",
    ],
)
def test_rows_below_the_steps(means, tail):
    assert means(PLAIN + tail) == RIGHT


def test_a_step_may_be_named_like_a_summary(read):
    assert read(PLAIN.replace("Lathe", "CT")).line.names == ("CT", "Mill")
    assert read(PLAIN + "Total inspection,4,,1").line.names[-1] == "Total inspection"


def test_totals_that_do_not_add_up_are_noted(read):
    assert any("row 4, column B is 12" in note for note in read(PLAIN + "Total,12,103,5").notes)
    assert not any("total" in note for note in read(PLAIN + "Total,11,103,5").notes)


@pytest.mark.parametrize(
    ("title", "takt"),
    [
        ("Takt time,75", 75),
        ("Takt time:,,75,sec", 75),
        ("Takt: 75 s/pc", 75),
        ("Gear cell (takt 75 s)", 75),
        ("TAKT TIME (min),1.25", 75),
        ("Takt,1.25,min", 75),
        ("タクトタイム,７５秒", 75),
        ("タクトタイム：1分15秒", 75),
        ("T/T,1:15", 75),
        ("Part,Takt time,Date\nPinion,75,2024-05-01", 75),
        ("Takt time,,Date,2024-05-01", None),
        ("Contact 75", None),
    ],
)
def test_takt_in_the_title_block(read, title, takt):
    assert read(f"{title}\nName,Manual (s),Auto (s),Walk (s)\n{BODY}").line.takt == takt


def test_shift_and_unit_in_the_title_block(read):
    line = read("ライン名,歯車,単位：秒\nShift length,7.5 h\n" + PLAIN).line
    assert (line.name, line.unit, line.shift) == ("歯車", "s", 27_000)


@pytest.mark.parametrize(
    ("text", "said", "options"),
    [
        ("Name,Manual,Auto,Walk,Hand time\nLathe,5,38,2,9\nMill,6,65,3,9", "--column operation=B", ["operation=B"]),
        ("Name,Manual,Laufzeit,Walk\n" + BODY, 'row 1, column C "Laufzeit"', ["auto=laufzeit"]),
        ("Was,Hier,Dort,Weg\n" + BODY, "--column operation=B", {"operation": "Hier", "processing": 3, "walk": "D"}),
        (BODY, "--column operation=B", ["name=A", "operation=B", "processing=C", "walk=D"]),
        ("Name,Load,Unload,Auto,Walk\nLathe,2,3,38,2\nMill,4,2,65,3", "operation=B+C", ["operation=B+C"]),
        ("Name,Manual,Auto (days),Walk\n" + BODY, "--column processing=C", ["processing=C"]),
        ("Name,Manual,Auto,Walk,QC\nLathe,5,38,2,1/10\nMill,6,65,3,", "--column every=E", ["ignore=E"]),
        ("Name,Manual,Auto,Walk (m)\n" + BODY, "metres", ["walk=D"]),
        ("Name,Before,,,After,,\n,Manual,Auto,Walk,Manual,Auto,Walk\nLathe,9,9,9,5,38,2\nMill,9,9,9,6,65,3",
         "could both be", ["operation=E", "processing=F", "walk=G"]),
        ("Name,Manual,Laufzeit,,Walk\n,,Mean,SD,\nLathe,5,38,4,2\nMill,6,65,3,3",
         "--column processing_mean=C", ["processing_mean=C"]),
        ("Name,Manual,,Laufzeit,,Walk\n,Mean,SD,Mean,SD,\nLathe,5,1,38,4,2\nMill,6,1,65,3,3",
         "--column processing_mean=D", ["processing_mean=D"]),
        ("Name,Manual,Weg,Auto\n,,Mean,\nLathe,5,2,38\nMill,6,3,65", "--column walk_mean=C", ["walk_mean=C"]),
    ],
)  # fmt: skip
def test_ambiguous_columns_are_refused_until_an_option_settles_them(means, refusal, text, said, options):
    assert said in refusal(text)
    assert means(text, columns=options) == RIGHT


def test_a_process_is_a_name_and_no_machine_number(read):
    text = "工程No,工程名,手作業,自動,歩行\n1,旋削,5,38,2\n2,旋削,6,65,3"
    assert read(text).line.names == ("1 旋削", "2 旋削")
    assert read("Process,Manual,Auto,Walk\nTurn,5,38,2\nTurn,6,65,3").line.names == ("Turn", "Turn (2)")


def test_machine_numbers_are_not_taken_for_machine_times(means, refusal):
    text = "Machine,Manual,Walk\n1,5,2\n2,6,3\n"
    assert "--column machine=A" in refusal(text)
    assert means(text, columns=["machine=A"]) == [[0, 5, 0, 2], [0, 6, 0, 3]]


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("", {}, "empty"),
        ("Name,Manual,Auto,Walk\n", {}, "no row"),
        ("just a few words", {}, "no rows of times"),
        (PLAIN + "Drill,4,5,47,2\n", {}, "row 4, column E"),
        (PLAIN + '"Drill,4,47,2\nPack,3,0,4\n', {}, "row 4 opens a quotation mark"),
        (PLAIN + '",4,47,2\n",3,0,4\n', {}, "row 4 opens a quotation mark"),
        (PLAIN + "Total,11,103,5\n" + PLAIN, {}, "another table"),
        ("Takt,75\nTakt,80\n" + PLAIN, {}, "--takt"),
        ("Name,Manual,Auto,Walk\nLathe,0,0,0", {}, "every time is zero"),
        (PLAIN, {"columns": ["wolk=D"]}, '"walk"'),
        (PLAIN, {"columns": ["walk"]}, "walk=E"),
        (PLAIN, {"columns": ["walk=Z"]}, "no column"),
        (PLAIN, {"columns": ["walk=B", "auto=B"]}, "two roles"),
        (PLAIN, {"sheet": "Times"}, "--sheet"),
        (PLAIN, {"walk_cv": 30}, "0.3"),
        (PLAIN, {"walk_cv": float("nan")}, "finite"),
        (PLAIN, {"unit": "furlong"}, "--unit"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, "xlsx or CSV"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", {}, "--encoding"),
        ("<html><table>", {}, "web page"),
    ],
)
def test_refusals(refusal, text, options, said):
    assert said in refusal(text, **options)


def test_limits(refusal):
    assert "20 MB" in refusal(b"x" * 20_000_001)
    assert "500,000 cells" in refusal(PLAIN + "," * 600_000)
    assert "20,000 rows" in refusal(PLAIN + "a,1,1,1\n" * 20_000)
    assert "2,000 columns" in refusal(PLAIN + "a," * 2001)
    assert "at most 1,000" in refusal(PLAIN + "a,1,1,1\n" * 1000)
