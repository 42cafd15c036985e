import html
import json
import os
import re
import shutil
from dataclasses import replace

import pytest
from command import finished

import uline
from uline import Carousel, Exponential, Line, Machine, Separate
from uline.studies.review import Review
from uline.views.page.advice import on_savings
from uline.views.page.case import Case

ODD = "<b>&$x$"
CELL = Line(
    [Machine(38, 5, 2, after=7, name=ODD), Machine(25, 6, 3, name="旋盤")], name="</title><i>", unit="s", takt=40
)
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += [
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0),
]
PROBE = """<script>
const page = document.querySelector("main").getBoundingClientRect();
const labels = [...document.querySelectorAll("svg text")];
const ink = character => {
  const pen = document.createElement("canvas").getContext("2d");
  pen.font = "40px " + getComputedStyle(labels[0]).fontFamily;
  pen.fillText(character, 0, 50);
  return pen.canvas.toDataURL();
};
document.body.dataset.probe = JSON.stringify({
  title: document.title,
  labels: labels.map(label => label.textContent),
  markup: document.querySelectorAll("b, i").length,
  outside: labels.filter(label => {
    const box = label.getBoundingClientRect();
    return box.left < page.left || box.right > page.right;
  }).map(label => label.textContent),
  scrolls: document.documentElement.scrollWidth > innerWidth,
  heights: [...document.querySelectorAll("svg")].map(plot => plot.getBoundingClientRect().height),
  fetched: performance.getEntriesByType("resource").length,
  kanji: ink("旋") !== ink("盤"),
});
</script>"""
in_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed, so the page is not tried in it")


def words(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def long_line(count):
    machines = [Machine(3 * count + at, 2, 1, name=f"Induction hardening {at} 焼入れ") for at in range(count - 2)]
    return replace(CELL, machines=[*CELL.machines, *machines])


def chromium(folder, page, *flags):
    (folder / "page.html").write_text(page, encoding="utf-8")
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={folder / 'profile'}", *flags, (folder / "page.html").as_uri()]
    done = finished(command, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_answer_comes_first_and_the_page_stands_alone(tmp_path):
    page = uline.report(replace(CELL, shift=4300), out=tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == page
    said = words(page)
    assert said.index("every 43 s, and misses the takt time of 40 s by 3 s") < said.index("Where workers wait")
    for fact in ("83.7 pieces an hour, or 100 a shift", "taken as constants", f"longest wait is at {ODD}: 20 s"):
        assert fact in said
    assert ODD not in page and "<i>" not in page
    assert not re.search(r"https?:|<script|<link|<img|@import|src=", page)
    assert page == uline.report(uline.solve(replace(CELL, shift=4300)))


def test_what_variability_costs():
    line = Line([Machine(Exponential(1), 0, Exponential(1), name="Mill")], unit="min", takt=2)
    said = words(uline.report(line))  # the longer of two exponential times has mean 1.5
    assert "every 1.5 min, and meets the takt time of 2 min with 0.5 min to spare" in said
    assert "40 pieces an hour. Variability costs 0.5 min a product (50.0%)" in said
    assert re.search(r"Mill never varied, the cycle would be 0\.13\d* min shorter", said)  # 1.5 - (1 + 1/e)


def test_before_and_after_in_one_unit():
    faster = replace(CELL, machines=[replace(CELL.machines[0], processing=30), CELL.machines[1]])
    said = words(uline.report(CELL, replace(faster.scaled(1000), unit="ms")))
    assert "shortens the cycle time from 43 s to 35 s, for 22.9% more output" in said
    assert "meets the takt time of 40 s with 5 s to spare" in said
    with pytest.raises(uline.InputError, match="one unit"):
        uline.report(CELL, replace(faster, unit="beats"))


@pytest.mark.parametrize(
    ("staffing", "charts", "said"),
    [
        (Carousel(2), 1, "Workers 1, 2 each"),
        (Carousel(2, (1, 2)), 2, "Worker 2 waits"),
        (Separate([[1], [2]]), 2, "stock can pile up"),
    ],
)
def test_every_staffing(staffing, charts, said):
    page = uline.report(replace(CELL, staffing=staffing, unit=None, takt=None))
    assert page.count('aria-label="Combination chart"') == charts
    assert said in words(page) and "an hour" not in page and "None" not in page


def test_a_page_named_in_the_wrong_place():
    with pytest.raises(uline.InputError, match="out="):
        uline.report(CELL, "page.html")


@pytest.mark.long
@in_chromium
@pytest.mark.parametrize("counts", [(2, 8), (40,)])
def test_the_page_in_a_browser(tmp_path, counts):
    page = uline.report(*map(long_line, counts))
    probed = re.sub(r"<meta http-equiv[^>]*>", "", page).replace("</body>", PROBE + "</body>")
    dom = chromium(tmp_path, probed, "--window-size=1100,800", "--dump-dom")
    seen = json.loads(html.unescape(re.search(r'data-probe="([^"]*)"', dom)[1]))
    assert seen["title"] == CELL.name and {ODD, "旋盤"} <= set(seen["labels"])
    assert (seen["markup"], seen["outside"], seen["scrolls"], seen["fetched"]) == (0, [], False, 0)
    assert len(seen["heights"]) >= 4 * len(counts) and min(seen["heights"]) > 100
    if shutil.which("fc-list") and finished(["fc-list", ":lang=ja"], errors="replace").stdout:
        assert seen["kanji"]


@pytest.mark.long
@in_chromium
def test_a_cell_prints_on_three_pages(tmp_path):
    chromium(tmp_path, uline.report(long_line(8)), f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 3


def test_a_tolerance_out_of_reach_still_gives_the_page(tmp_path):
    line = Line([Machine(Exponential(1), 0, Exponential(1))])
    with pytest.raises(uline.LimitError) as caught:
        uline.report(line, out=tmp_path / "page.html", method="chain", tol=1e-18)
    assert caught.value.result == (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "was not reached" in words(caught.value.result)


def case_of(result, slopes=None):
    return Case(Review(result, None, slopes, {}, (), None))


def test_slopes_that_are_too_rough_are_not_called_a_tie():
    assert (
        "closely enough" in on_savings(case_of(uline.solve(CELL), replace(uline.sensitivity(CELL), slope_error=2)))[0]
    )
    tied = Line([Machine(38, 5, 2), Machine(38, 5, 2)])
    assert "tie" in on_savings(case_of(uline.solve(tied), uline.sensitivity(tied)))[0]


def test_the_advice_begins_with_the_real_loss_and_the_methods_come_last():
    lathe = Machine(40, 5, 2, name="Lathe", failures=uline.Failures(4000, Exponential(400)))
    said = words(uline.report(Line([Machine(0, 30, 2, name="Pack"), lathe], unit="s", shift=27000, demand=500)))
    assert re.search(
        r"largest loss is breakdowns: (4\.0|3\.9)\d? s a piece, or 49(\.\d)? pieces a shift. It is all at Lathe", said
    )
    order = ["largest loss", "work against takt", "of shifts make the 500 needed", "meets a stop", "How the figures"]
    assert sorted(order, key=said.index) == order
    assert min(said.index(word) for word in ("method", "bound")) > said.index("How the figures")


def test_more_output_from_far_more_people_is_not_green_alone():
    one = Line([Machine(45, 5, 2), Machine(0, 45, 2)], unit="s", takt=52)
    two = replace(one, staffing=Carousel(2))
    page = uline.report(one, two)
    assert "8.0% more output" in page and 'class="answer mixed"' in page
    assert "But it takes 2 workers in place of 1, so pieces per labour hour fall by 46.0%, from 66.7 to 36." in page
    back = uline.report(two, one, takt=60)
    assert 'class="answer met"' in back and "pieces per labour hour rise by 85.2%" in back


def test_the_usual_calculation_has_the_digits_of_the_cycle_time():
    line = Line([Machine(60, 4.96, 1), Machine(uline.Uniform(1, 2), 3, 1)], takt=65)
    case = case_of(uline.simulate(line))
    assert "every 64.96," in case.headline
    assert "gives 64.96," in case.explanation
