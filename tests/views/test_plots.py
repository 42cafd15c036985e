import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import uline
from uline import Carousel, Exponential, Line, Machine, Mixture, Separate
from uline.views.plots import style
from uline.views.plots.combination import visits

ODD = r"_<b>&$\x$"  # Matplotlib would fail on this as mathematics, and drop it from a key
CELL = Line([Machine(38, 5, 2, after=7, name=ODD), Machine(25, 6, 3, name="Mill")], unit="s", takt=40)
FOUR = Line([Machine(time, 2, 1, after=1) for time in (9, 20, 4, 12)])
GAPS = pd.DataFrame(  # the last row failed
    {
        "load": [2, 1, 2, 2, 1],
        ODD: ["b", ODD, "b", None, "b"],
        "lower_gap": [-0.1, -0.2, -0.6, -0.3, None],
        "upper_gap": [0.05, None, 0.15, None, None],
        "best_upper_gap": None,
        "lower:lower_gap": [-0.1, -0.2, -0.6, -0.3, None],
        "lower:at_means_gap": [-0.4, -0.5, -0.7, -0.5, None],
    }
).set_axis([7, 7, 3, 1, 0])


def drawn(plot, subject, **options):
    ax = Figure((9, 3)).subplots()
    assert plot(subject, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return ax


def texts(ax):
    return [text.get_text() for text in ax.findobj(Text)]


def spans(ax, label):
    (lines,) = (lines for lines in ax.collections if lines.get_label() == label)
    return [(segment[0, 0], segment[-1, 0]) for segment in lines.get_segments()]


def test_the_combination_chart_as_drawn_by_hand():
    ax = drawn(uline.plot_combination, uline.solve(CELL))
    assert spans(ax, "Manual") == [(0, 12), (14, 20)]
    assert np.allclose(spans(ax, "Walk"), [(12, 14), (20, 23)])
    assert spans(ax, "Wait")[0] == (23, 43)
    assert spans(ax, "Machine") == [(5, 43), (20, 43), (0, 2)]
    assert {"Takt 40", "Cycle 43", f"1  {ODD}"} <= set(texts(ax))


@pytest.mark.parametrize(
    "staffing",
    [
        None,
        Carousel(2),
        Carousel(2, (1, 1.5)),
        Separate([[1, 4], [2, 3]], time_factor=(2, 1)),
        Separate([[1, 2], [3, 4]]),
        Separate([[1, 3], [2], [4]], synchronised=True),
    ],
)
def test_each_workers_chart_adds_up_to_the_lap(staffing):
    result = uline.solve(replace(FOUR, staffing=staffing))
    for worker, figures in enumerate(result.workers):
        lap = visits(result, worker)
        assert lap[-1].start + lap[-1].operation + lap[-1].after + lap[-1].walk + lap[0].wait == pytest.approx(
            figures.lap
        )
    assert len(spans(drawn(uline.plot_combination, result, worker=worker + 1), "Manual")) == len(lap)
    drawn(uline.plot_layout, result)


def test_the_curve_of_a_wait_is_its_survival_function():
    result = uline.solve(Line([Machine(Exponential(4), 0, Exponential(1), name=ODD)]))
    ax = drawn(uline.plot_waits, result, machines=[ODD])
    times, chances = ax.lines[0].get_data()
    assert chances == pytest.approx(0.8 * np.exp(-times / 4), abs=1e-6)
    assert f"1  {ODD}" in texts(ax)


def test_long_stops_are_seen_whole_and_not_as_a_wait_in_every_lap():
    result = uline.solve(Line([Machine(Mixture([10, 1010], [0.998, 0.002]), 5, 7), Machine(0, 1, 0)]))
    waits = drawn(uline.plot_waits, result)
    times, chances = waits.lines[0].get_data()
    assert waits.get_xlim()[1] > 1000 and waits.get_ylim()[0] < 0.001 and waits.get_yscale() == "log"
    assert chances[(times > 3) & (times < 1000)] == pytest.approx(0.002)
    chart = drawn(uline.plot_combination, result)
    assert spans(chart, "Wait")[0] == pytest.approx((13, 15), abs=0.01)  # of a mean lap of 17
    assert [float(text.split()[2]) for text in texts(chart) if "Long stops" in text] == [pytest.approx(2, abs=0.02)]
    *_, stopped = drawn(uline.plot_balance, result).patches
    assert stopped.get_hatch() and stopped.get_height() == pytest.approx(2, abs=0.02)
    assert "Of which long stops" in texts(drawn(uline.plot_layout, result))


def test_a_machine_keeps_its_colour_when_its_wait_or_its_number_changes():
    def colours(machines, **options):
        ax = drawn(uline.plot_waits, uline.solve(Line(machines), tol=1e-3), **options)
        names = [text.get_text().split()[-1] for text in ax.get_legend().get_texts()]
        return {name: curve.get_color() for name, curve in zip(names, ax.lines, strict=True)}

    slow, fast = (Machine(Exponential(mean), 1, 1) for mean in (9, 4))
    before = colours([replace(slow, name="Saw"), replace(fast, name="Mill")])
    assert before == colours([replace(fast, name="Saw"), replace(slow, name="Mill")]) and len({*before.values()}) == 2
    assert before == colours([replace(slow, name="Mill"), replace(fast, name="Saw")], colour_order=["Saw", "Mill"])


def test_the_balance_chart_stacks_each_worker_s_time_for_a_piece():
    def blocks(staffing):
        ax = drawn(uline.plot_balance, uline.solve(replace(CELL, staffing=staffing)))
        assert {"Takt", "40"} <= set(texts(ax))
        return [(round(bar.get_center()[0]), bar.get_height()) for bar in ax.patches]

    assert np.allclose(blocks(None), [(0, 12), (0, 6), (0, 5), (0, 20)])
    assert np.allclose(blocks(Carousel(2)), [(0, 6), (0, 3), (0, 2.5), (0, 31.5)])
    zones = Separate([[1], [2]], synchronised=True, time_factor=[1, 2])
    assert np.allclose(blocks(zones), [(0, 12), (0, 2), (0, 29), (1, 12), (1, 6), (1, 25)])


def test_the_bars_short_of_the_demand_are_the_shifts_that_miss_it():
    result = uline.solve(Line([Machine(0, 10, 0, scrap=0.3)], shift=30000, demand=2085))
    bars = drawn(uline.plot_output, result).patches
    short = [bar for bar in bars if bar.get_facecolor() == bars[0].get_facecolor()]
    assert short[-1].get_x() + short[-1].get_width() == 2084.5
    assert sum(bar.get_height() for bar in short) == pytest.approx(stats.binom.cdf(2084, 3000, 0.7), abs=2e-3)
    assert sum(bar.get_height() for bar in bars) > 0.995


def test_bounds_layout_and_slopes_show_the_results_figures():
    result = uline.solve(CELL)
    assert texts(drawn(uline.plot_bounds, result)).count("43") >= 4
    assert {ODD, "Mill", "20"} <= set(texts(drawn(uline.plot_layout, result)))
    ax = drawn(uline.plot_sensitivity, uline.sensitivity(CELL))
    assert [bar.get_width() for bar in ax.patches] == [1, 1]
    assert {f"{ODD}: machine time", f"{ODD}: manual work"} <= set(texts(ax))


@pytest.mark.filterwarnings("error:Glyph")
def dots(ax):
    return {points.get_label(): points.get_offsets().T.round(9).tolist() for points in ax.collections}


def test_each_bound_has_a_row_of_its_gaps_and_their_median():
    ax = drawn(uline.plot_bound_gaps, GAPS)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["upper", "lower", "at_means"]
    assert [gaps for gaps, _ in dots(ax).values()] == [[5, 15], [-10, -20, -60, -30], [-40, -50, -70, -50]]
    assert [set(np.round(rows)) for _, rows in dots(ax).values()] == [{0}, {1}, {2}]
    assert {"+10.0", "−25.0", "−50.0"} <= set(texts(ax))


def test_gaps_against_a_variable():
    ax = drawn(uline.plot_bound_gaps, GAPS, against="load")
    assert list(dots(ax)) == ["lower", "upper"] and [label.get_text() for label in ax.get_xticklabels()] == ["1", "2"]
    assert np.round(dots(ax)["lower"][0]).tolist() == [1, 0, 1, 1]
    assert np.allclose(ax.lines[0].get_ydata(), [-20, -30])

    ax = drawn(uline.plot_bound_gaps, GAPS, against=ODD, bounds=["at_means"])
    assert dots(ax)["at_means"][1] == [-40, -50, -70] and texts(ax).count(ODD) >= 2

    many = pd.DataFrame({"load": np.arange(20) / 4, f"{ODD}_gap": np.arange(20) / 100})
    assert dots(drawn(uline.plot_bound_gaps, many, against="load")) == {ODD: [list(many["load"]), list(range(20))]}


def test_japanese_names_find_a_font():
    if "fontfamily" not in style.literal("旋盤"):
        pytest.skip("no Japanese font is installed")
    result = uline.solve(Line([Machine(9, 1, 1, name="旋盤")], unit="秒"))
    for plot in (uline.plot_layout, uline.plot_combination, uline.plot_waits):
        assert any("旋盤" in text for text in texts(drawn(plot, result)))


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: uline.plot_layout(CELL), "uline.solve"),
        (lambda: uline.plot_bound_gaps(CELL), "uline.sweep"),
        (lambda: uline.plot_bound_gaps(GAPS[["load"]]), "no column of gaps"),
        (lambda: uline.plot_bound_gaps(GAPS[-1:]), "no gap to draw"),
        (lambda: uline.plot_bound_gaps(GAPS, bounds=["at_mean"]), 'Did you mean "at_means"'),
        (lambda: uline.plot_bound_gaps(GAPS, against="loads"), 'Did you mean "load"'),
        (lambda: uline.plot_output(uline.solve(CELL)), "no shift"),
        (lambda: uline.plot_sensitivity(CELL), "uline.sensitivity"),
        (lambda: uline.plot_combination(uline.solve(CELL), worker=2), "from 1 to 1"),
        (lambda: uline.plot_waits(uline.solve(CELL), machines=["Saw"]), "Mill"),
    ],
)
def test_wrong_arguments(call, said):
    with pytest.raises(uline.InputError, match=said):
        call()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (62.714, 0, "62.7"),
        (71, 0, "71"),
        (62.01, 0, "62.0"),
        (62.714, 2, "63"),
        (12345.6, 0, "12346"),
        (0, 0, "0"),
        (100, 0, "100"),
        (3e-09, 0, "3.00e-9"),
    ],
)
def test_figures_keep_to_their_error(value, error, text):
    assert style.figure(value, error) == text
