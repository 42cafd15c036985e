"""SciPy's laws and a user's own, which are both known through tables."""

import math
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, dataclass

import numpy as np
import pytest
from command import run
from scipy import special, stats

import uline
from uline import InputError, Line, Machine
from uline.files.line_file import law_from_spec
from uline.model.laws import as_law


def own(**members):
    """An object of a subclass of `Law`, whose methods take no self."""
    return type("Mine", (uline.Law,), {key: staticmethod(each) for key, each in members.items()})()


def subclassed(a=0, b=math.inf, **formulas):
    return type("Theirs", (stats.rv_continuous,), {key: staticmethod(f) for key, f in formulas.items()})(a=a, b=b)


def assert_moments(law, mean, var, rel=1e-13):
    nodes, weights = law.quadrature()
    assert (law.mean, law.var) == pytest.approx((mean, var), rel=rel)
    assert (weights.sum(), weights @ nodes, weights @ (nodes - mean) ** 2) == pytest.approx((1, mean, var), rel=rel)


SCIPY = [
    stats.pareto(2.05, scale=5),
    stats.lomax(3, 2, 7),
    stats.fisk(2.5),
    stats.mielke(10.4, 4.6),  # its density overflows far out
    stats.geninvgauss(2.3, 1.5),  # its cdf is a numerical integral, which fails far out
    stats.beta(0.5, 0.5, 2, 16),
    stats.beta(0.05, 0.1),
    stats.rdist(1, loc=1),
    stats.gamma(0.3, 5, 2),
    stats.weibull_min(0.3),
    stats.triang(1 / 3, 1, 6),
    stats.loglaplace(4),
    stats.truncnorm(-0.7 / 0.3, np.inf, 0.7, 0.3),
]


@pytest.mark.parametrize("frozen", SCIPY, ids=lambda frozen: frozen.dist.name)
def test_a_scipy_law_keeps_its_moments_and_its_chances(frozen):
    law, times = as_law(frozen), frozen.ppf([0.2, 0.5, 0.8])
    assert_moments(law, frozen.mean(), frozen.var(), rel=2e-12)
    assert law.sf(times) == pytest.approx(frozen.sf(times), abs=1e-10)
    assert law.ppf([0, 1]) == pytest.approx(frozen.support(), abs=1e-15)
    assert law_from_spec(law.spec()) == pickle.loads(pickle.dumps(law)) == law


def test_both_tails_keep_their_digits():
    """SciPy's own `sf` of this law is 0 from 1e-16 on."""
    law, chances = as_law(stats.fisk(3)), np.array([1e-3, 1e-12, 1e-22, 1e-80, 1e-200])
    assert law.isf(chances) == pytest.approx((1 / chances - 1) ** (1 / 3), rel=1e-11)
    assert law.ppf(chances[:3]) == pytest.approx((1 / chances[:3] - 1) ** (-1 / 3), rel=1e-11, abs=0)
    assert as_law(stats.pareto(2.2)).excess([3, 1e9, 1e70]) == pytest.approx(
        np.array([3, 1e9, 1e70]) ** -1.2 / 1.2, rel=1e-11, abs=0
    )


@pytest.mark.parametrize("frozen", [stats.lomax(2.5), stats.arcsine(), stats.weibull_min(4)], ids=["tail", "U", "bell"])
def test_draws_follow_a_table_within_its_panels_too(frozen):
    assert stats.kstest(as_law(frozen).sample(400_000, rng=0), frozen.cdf).statistic < 1.95 / math.sqrt(400_000)


TRIANGLE, FRACTIONAL = uline.Triangular(1, 2.3, 5), uline.Pert(1, 2.3, 5)
DEFINED = {
    "for one time": (own(sf=lambda time: math.exp(-time / 2)), 2, 4, [0]),
    "by its cdf": (own(cdf=lambda time: 1 - np.exp(-time / 2e-9)), 2e-9, 4e-18, [0]),
    "shifted": (own(sf=lambda time: 1 if time < 2.5 else math.exp(2.5 - time)), 3.5, 1, [2.5]),
    "with a support": (own(sf=lambda time: time**-2.2, support=(1, math.inf)), 11 / 6, 2.2 / 1.44 / 0.2, [1]),
    "overflowing": (own(cdf=lambda time: np.exp(time - 99) / (1 + np.exp(time - 99))), 99, math.pi**2 / 3, [0]),
    "narrow": (own(sf=lambda time: special.ndtr((100 - time) * 10)), 100, 0.01, [0]),
    "with corners": (own(sf=TRIANGLE.sf), TRIANGLE.mean, TRIANGLE.var, [1, 2.3, 5]),
    "with soft ends": (own(sf=FRACTIONAL.sf), FRACTIONAL.mean, FRACTIONAL.var, [1, 5]),
    "with infinite ends": (own(cdf=stats.arcsine(1, 2).cdf), 2, 0.5, [1, 3]),
    "with a gap": (own(cdf=lambda time: np.interp(time, [1, 2, 5, 6], [0, 0.5, 0.5, 1])), 3.5, 49 / 12, [1, 2, 5, 6]),
    "a histogram": (stats.rv_histogram(([1, 0, 1], [0, 1, 4, 5]), density=False)(loc=1), 3.5, 49 / 12, [1, 2, 5, 6]),
    "a density": (subclassed(_pdf=lambda x: x * np.exp(-x)), 2, 2, [0]),
    "a density that jumps": (subclassed(_pdf=lambda x: 1.0 * (x > 2.2) * (x < 3.2)), 2.7, 1 / 12, [2.2, 3.2]),
    "an infinite density": (subclassed(b=1, _pdf=lambda x: 1 / np.pi / np.sqrt(x * (1 - x))), 0.5, 0.125, [0, 1]),
    "a cdf": (subclassed(_cdf=lambda x: -np.expm1(-x))(scale=3), 3, 9, [0]),
}


@pytest.mark.parametrize("case", DEFINED)
def test_a_law_defined_in_python_needs_one_formula(case):
    given, mean, var, kinks = DEFINED[case]
    law = as_law(given)
    assert_moments(law, mean, var, rel=2e-12)
    assert_moments(law.scaled(3), 3 * mean, 9 * var, rel=2e-12)
    assert law.kinks().tolist() == kinks
    assert (law.sf(-1), law.sf(np.inf)) == (1, 0)
    copy = pickle.loads(pickle.dumps(law))  # though the class could not be pickled
    assert (copy, hash(copy), copy.isf(0.1)) == (law, hash(law), law.isf(0.1))


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="new in SciPy 1.15")
def test_scipy_s_random_variables():
    twin = uline.Normal(9, sd=3)
    assert_moments(as_law(stats.truncate(stats.Normal(mu=9, sigma=3), lb=0)), twin.mean, twin.var)


@dataclass
class Lomax(uline.Law):
    """Its fields have the names of attributes of `Law`, and it is neither frozen nor hashable."""

    mean: float
    cv: float

    def sf(self, time):
        shape = 2 / (1 - self.cv**-2)
        return (1 + time / (self.mean * (shape - 1))) ** -shape


def test_the_other_methods_of_a_subclass_are_derived():
    law, twin = Lomax(2, math.sqrt(2)), stats.lomax(4, scale=6)
    law.mean = 2.0
    assert (law.var, law.sd, law.excess(6), law.cdf(6)) == pytest.approx((8, 8**0.5, 0.25, 15 / 16), rel=1e-13)
    assert law.ppf([0.1, 0.99]) == pytest.approx(twin.ppf([0.1, 0.99]), rel=1e-13)
    assert law.laplace(0.5) == pytest.approx(4 * math.exp(3) * special.expn(5, 3), rel=1e-13)
    assert (law.scaled(2).mean, law.sample(50_000, 0).mean()) == pytest.approx((4, 2), rel=0.03)
    assert Machine(law, 1) == Machine(Lomax(2, math.sqrt(2)), 1) != Machine(Lomax(2, 1.5), 1)
    with pytest.raises(FrozenInstanceError):
        law.mean = 3


def falling(time):
    return np.exp(-time)


BAD = {
    "negative": (stats.norm(100, 1), "scipy.stats.norm: it takes negative values"),
    "shifted below 0": (stats.expon(-1e-9), "negative values, down to -1e-09"),
    "no variance": (stats.pareto(2), "no finite variance"),
    "no mean": (stats.levy(), r"falls like t\^-0.5"),
    "discrete": (stats.poisson(3), "poisson is discrete"),
    "unfrozen": (stats.expon, "not frozen"),
    "several": (stats.gamma([1, 2]), "several laws"),
    "bad shape": (stats.gamma(-1), "does not allow these arguments"),
    "bad scale": (stats.gamma(1, scale=0), "scale is 0"),
    "two variables": (stats.multivariate_normal([1, 2]), "one variable"),
    "no formula": (subclassed(), "needs _pdf or _cdf"),
    "no density": (subclassed(_pdf=lambda x: np.exp(-x / 2)), "integrates to 2"),
    "two laws": (subclassed(_pdf=falling, _cdf=lambda x: 1 - falling(2 * x)), "pdf and its cdf disagree"),
    "a class": (Lomax, "Lomax is a class"),
    "circular": (type("Mine", (uline.Law,), {"sf": lambda self, time: falling(time / self.mean)})(), "derived from"),
    "incomplete": (own(pdf=falling), "Mine: .* needs a method sf"),
    "no number": (own(sf=lambda time: None), "gives None"),
    "wrong mean": (own(sf=falling, mean=2), "mean is 2, but its sf gives 1"),
    "wrong variance": (own(sf=falling, var=math.inf), "var is inf"),
    "mean as a method": (own(sf=falling, mean=lambda: 1), "@property"),
    "wrong cdf": (own(sf=falling, cdf=falling), "do not add up to 1"),
    "a cdf as sf": (own(sf=lambda time: 1 - falling(time)), "must fall to 0"),
    "rising": (own(sf=lambda time: falling(time) * np.cos(time) ** 2), "rises"),
    "no chance": (own(sf=lambda time: time**-3), "set support"),
    "not a number": (own(sf=lambda time: np.where(time > 3, np.nan, falling(time))), "is nan at"),
    "own negative": (own(sf=stats.norm(1).sf), "only 0.841345 at 0"),
    "own support": (own(sf=falling, support=(-1, 5)), "cannot be negative"),
    "cut short": (own(sf=falling, support=(0, 2)), "jumps by 0.135 at 2"),
    "an atom": (own(sf=lambda time: np.where(time < 1.3, 1, 0.999) * falling(time)), "jumps by 0.000273 at 1.3"),
    "own heavy": (own(sf=lambda time: (1 + time) ** -2), "no finite variance"),
    "a lost tail": (own(cdf=lambda time: 1 - (1 + time) ** -3), "lost in rounding"),
    "single precision": (own(sf=lambda time: falling(time).astype(np.float32)), "too rough"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_refusal_names_the_place_and_the_cause(fault):
    law, words = BAD[fault]
    with pytest.raises(InputError, match=f"operation: .*{words}"):
        Machine(1, law)


def everywhere(law):
    extras = {"periodic": [{"every": 3, "after": law}], "failures": {"mtbf": 900, "repair": law}}
    first = Machine(uline.Mixture([law, 1], [1, 1]), uline.Sum([law, 1]), law, law, changeover=law, **extras)
    return Line([first, Machine(1, 1, 1, products={"B": {"processing": law}})], mix=uline.Mix(["A", "B"]))


@pytest.mark.parametrize("name", ["line.toml", "line.json"])
@pytest.mark.parametrize(
    "law", [stats.truncnorm(-2, np.inf, 6, 3), stats.expon(), uline.Pert(1, 2, 6), uline.PhaseType.fit(3, 0.3)]
)
def test_it_goes_wherever_a_time_does_and_reads_back(tmp_path, name, law):
    uline.save(everywhere(law), tmp_path / name)
    assert uline.load(tmp_path / name) == everywhere(law)
    assert "Infinity" not in (tmp_path / name).read_text()


def test_saving_says_why_code_cannot_be_saved(tmp_path):
    line = Line([Machine(1, 1, 1, failures={"mtbf": 9, "repair": uline.Sum([1, Lomax(2, 1.5)])})])
    with pytest.raises(InputError, match=r'machine "M1": failures: Lomax\(mean=2, cv=1.5\) is a law defined in Python'):
        uline.save(line, tmp_path / "line.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ('name = "paretto"', 'Did you mean "pareto"'),
        ('name = "describe"', "none of the continuous distributions"),
        ('name = "rv_continuous"', "none of the continuous distributions"),
        ('name = "__builtins__"', "none of the continuous distributions"),
        ("name = []", "none of the continuous distributions"),
        ('name = "poisson", args = { mu = 3 }', "discrete"),
        ('name = "pareto"', "argument b is missing"),
        ('name = "pareto", args = [3]', "table of b, loc, scale"),
        ('name = "pareto", args = { b = 3, scal = 2 }', 'Did you mean "scale"'),
        ('name = "pareto", args = { b = "3" }', "must be a number"),
        ('name = "pareto", args = { b = 1.5 }', "no finite variance"),
    ],
)
def test_a_bad_file_is_bad_input(tmp_path, time, words):
    (path := tmp_path / "line.toml").write_text(
        f'[[machines]]\nprocessing = {{ dist = "scipy", {time} }}\noperation = 1\nwalk = 1\n'
    )
    done = run("solve", str(path))
    assert done.exit_code == 2
    assert words in " ".join(done.stderr.split())


def test_other_lines_never_load_scipy_stats():
    line = "uline.Line([uline.Machine(uline.PhaseType([1, 0], [[-2, 1], [1, -2]]), uline.Pert(1, 2, 4), 1)])"
    code = f"import sys, uline; uline.solve({line}, 'lowrank').bounds; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0


def test_a_study_varies_the_arguments(tmp_path):
    """With one machine and no walk, the cycle time is the sum of the means."""
    (tmp_path / "study.toml").write_text("""
        figures = []
        [[line.machines]]
        processing = { dist = "scipy", name = "pareto", args = { b = 3 } }
        operation = { dist = "phase_type", initial = [1], generator = [[-1]] }
        walk = 0
        [grid]
        "machines.1.processing.args.b" = [1.5, 3, 5]
        "machines.1.operation.generator.1.1" = [-0.5]
    """)
    table = uline.sweep(tmp_path / "study.toml", jobs=2)
    assert "no finite variance" in table["failure"][0]
    assert table["cycle_time"][1:].tolist() == pytest.approx([3.5, 3.25], rel=1e-12)


def test_workers_need_no_code_and_stored_rows_follow_the_formula(tmp_path):
    def swept(*means):
        lines = [Line([Machine(own(sf=lambda time, mean=mean: np.exp(-time / mean)), 1, 0)]) for mean in means]
        return uline.sweep(lines, figures=[], jobs=2, out=tmp_path / "table.csv")

    first, second = swept(2, 3), swept(2, 4)
    assert second["cycle_time"].tolist() == pytest.approx([3, 5], rel=1e-12)
    assert second["seconds"][0] == first["seconds"][0]


def test_a_new_formula_on_one_of_ulines_laws_is_refused():
    class Later(uline.Exponential):
        def sf(self, time):
            return super().sf(np.asarray(time) - 5)

    with pytest.raises(uline.InputError, match=r"Later redefines the sf.*Subclass uline\.Law"):
        uline.Machine(Later(1), 1, 0)
