import math
import re
import shutil
from fractions import Fraction

import pandas as pd
import pytest
from command import finished

import uline

ODD = '[a_b] & 5% #1 {x} $y$ ~^\\ <ρ> "q" --tol\n\né'


def cells(table, **options):
    """The heading and the rows, without math shifts and padding."""
    lines = [line.removesuffix(r" \\") for line in uline.to_latex(table, **options).splitlines() if line[-2:] == r"\\"]
    return [[re.sub(r"\\phantom{.*?}|^\$|\$$", "", cell) for cell in line.split(" & ")] for line in lines]


def number(cell):
    return float(re.sub(r" \\times 10\^{(.*)}", r"e\1", cell))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    def mine(line):
        return 1 / (len(line) - 3)

    out = tmp_path_factory.mktemp("sweep") / "out.csv"
    lines = [({"name": name}, uline.family(size, 2)) for name, size in [(ODD, 2), ("2024", 3), ("'tis", 4)]]
    return uline.sweep(lines, {"my_bound": mine}, figures=["bounds", "errors"], tol=1e-5, jobs=1, out=out), out


@pytest.mark.parametrize(
    ("value", "error", "printed"),
    [
        (22.66449, 0.003, ["22.664", "0.0035"]),
        (22.66449, 0.3, ["22.7", "0.34"]),
        (22.5, 0.003, ["22.500", "0.003"]),
        (22.5, 1e-15, ["22.5", "0"]),
        (4 / 3, 0, ["1.33333333333", r"3.4 \times 10^{-12}"]),
        (12345.6, 200, ["12300", "250"]),
        (2.34567e-8, 2e-11, [r"2.346 \times 10^{-8}", r"2.4 \times 10^{-11}"]),
        (math.nan, math.nan, ["--", "--"]),
    ],
)
def test_a_value_ends_where_its_error_begins_and_the_error_covers_it(value, error, printed):
    assert cells(pd.DataFrame({"cycle_time": [value], "error": [error]}))[1] == printed
    assert cells(pd.DataFrame({"x": [value], "x_error": [error]}))[1] == printed


def test_each_value_keeps_to_its_own_error_also_when_that_is_not_shown():
    row = {"cycle_time": 10.123456789, "error": 2e-3, "lower": 9.123456789, "lower:lower_error": 2e-6}
    table = pd.DataFrame([row | {"lower_gap": -0.0987804878}, row | {"error": 2e-8, "lower_gap": -0.0987804878}])
    assert cells(table, columns=["lower", "cycle_time", "lower_gap"])[1:] == [
        ["9.123457", "10.123", "-0.0988"],
        ["9.123457", "10.12345679", "-0.0987805"],
    ]
    assert cells(table, columns=["cycle_time", "error"], digits=4)[2] == ["10.12", "0.0035"]


def test_without_its_error_a_value_has_three_digits_at_most():
    table = pd.DataFrame([{"cycle_time": 10.123456789, "error": 0.02, "upper": 1234.56789, "upper_gap": 1.2e-14}])
    table["mean_wait_1"], table["utilisation_1"] = 0.01234567891, 0.01234567891
    assert cells(table)[1] == ["10.12", "0.024", "1235", "0", "0.01", "0.012"]
    assert cells(table[["cycle_time"]])[1] == ["10.1"]


def test_settings_stay_as_they_were_typed():
    table = pd.DataFrame({"takt": [1234.5, 0.1 + 0.2], "count:states": [123456789, None], "on": [True, False]})
    table["exact"], table["most"] = [Fraction(233, 65), None], [math.inf, 2]
    assert cells(table)[1:] == [["1234.5", "123456789", "True", "233/65", r"\infty"], ["0.3", "--", "False", "--", "2"]]
    assert r"$2\phantom{.00}$" in uline.to_latex(pd.DataFrame({"load": [2, 0.25]}))


def test_a_sweep_is_printed_within_its_printed_errors(swept):
    table, _ = swept
    heading, *rows = cells(table, columns=["cycle_time", "error", "lower", "lower_error"], headings={"error": r"\pm"})
    assert heading == [r"cycle\_time", r"\pm", "lower", r"lower\_error"]
    for row, size in zip(rows, (2, 3, 4), strict=True):
        value, error, lower, lower_error = map(number, row)
        truth = uline.solve(uline.family(size, 2))
        assert abs(value - truth.cycle_time) <= error + truth.error < 1e-3
        assert abs(lower - truth.bounds.lower) <= lower_error < 1e-5


def test_the_csv_file_gives_the_same_table(swept):
    table, out = swept
    assert uline.to_latex(pd.read_csv(out)) == uline.to_latex(table)
    assert [row[1] for row in cells(pd.read_csv(out))[2:]] == ["2024", "'tis"]


def test_failures_are_shown_only_where_there_are_any(swept):
    table, _ = swept
    assert [row[-1][:22] for row in cells(table)] == ["failure", "--", r"my\_bound: ZeroDivisio", "--"]
    assert "failure" not in uline.to_latex(table.drop(index=1))


def test_the_labels_of_groups_become_columns(swept):
    grouped = swept[0].groupby("method")[["row"]].agg(["min", "max"])
    assert cells(grouped) == [["method", "row min", "row max"], ["chain", "1", "3"]]


def test_text_is_escaped():
    assert cells(pd.DataFrame({"a%b": ["[1] x_1&{#$} ~^\\ λ<Ω --tol\n\nend"]})) == [
        [r"a\%b"],
        [
            r"{[}1] x\_1\&\{\#\$\} \textasciitilde{}\textasciicircum{}\textbackslash{} "
            r"$\lambda$$<$$\Omega$ -{}-tol end"
        ],
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles_it(swept, tmp_path):
    body = uline.to_latex(swept[0]) + uline.to_latex(swept[0][["name", "error"]]) + uline.to_latex(swept[0][:0])
    opening = r"\documentclass{article}\usepackage{booktabs,array}\begin{document}"
    (tmp_path / "paper.tex").write_text(opening + body + r"\end{document}", encoding="utf-8")
    done = finished(["pdflatex", "-interaction=nonstopmode", "paper.tex"], cwd=tmp_path, errors="replace")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        ("out.csv", {}, "read_csv"),
        (pd.DataFrame(), {}, "no column"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "two columns"),
        (pd.DataFrame({"error": [1]}), {"columns": ["eror"]}, 'Did you mean "error"'),
        (pd.DataFrame({"error": [1]}), {"columns": "error"}, "must be a list"),
        (pd.DataFrame({"error": [1]}), {"headings": ["e"]}, "must map"),
        (pd.DataFrame({"error": [1]}), {"headings": {"c": "$c$"}}, "has no"),
        (pd.DataFrame({"error": [1]}), {"digits": 0}, "from 1 to 15"),
    ],
)
def test_wrong_arguments(table, options, said):
    with pytest.raises(uline.InputError, match=said):
        uline.to_latex(table, **options)


def test_computed_inputs_are_told_apart():
    lines = [({"mean": 100 + step / 3}, uline.Line([uline.Machine(100 + step / 3, 1, 0)])) for step in range(3)]
    written = uline.to_latex(uline.sweep(lines, jobs=1, figures=[]), columns=["mean"])
    assert "$100.3333$" in written and "$100.6667$" in written
