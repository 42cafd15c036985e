import inspect
from dataclasses import fields, replace

import pytest

import uline
from uline import Erlang, Line, Machine
from uline.files.sweeps.study import Base
from uline.model.gallery import Family


@pytest.mark.parametrize("size", [1, 2, 3, 7, 20, 50])
def test_the_benchmark_line_is_its_formula_to_the_last_bit(size):
    means = [size * (0.9 + 0.2 * place / max(size - 1, 1)) for place in range(size)]
    machines = [Machine(Erlang(3, mean), Erlang(2, 0.7), Erlang(2, 0.3)) for mean in means]
    assert uline.family(size, 3) == uline.family(float(size), 3) == Line(machines, name=f"F({size},3)")


def test_the_function_takes_the_keys_of_a_study():
    assert list(inspect.signature(uline.family).parameters) == [field.name for field in fields(Family)]
    numbers = {
        "cv": 0.3,
        "manual_phases": 0,
        "load": 2,
        "imbalance": 0.4,
        "staffing": "separate",
        "workers": 3,
        "wip": 2,
    }
    assert replace(uline.family(7, **numbers), name=None) == Base(numbers, is_family=True)({"machines": 7})


def test_the_name_has_the_numbers_that_matter():
    assert uline.family(4, 2, load=1, workers=3, wip=2).name == "F(4,2)"
    assert (
        uline.family(4, cv=0, staffing="carousel", workers=3, wip=2).name == "F(4; cv=0, staffing=carousel, workers=3)"
    )


@pytest.mark.parametrize(
    ("numbers", "said"),
    [
        ({}, "either phases or cv"),
        ({"phases": 2, "cv": 0.5}, "either phases or cv"),
        ({"phases": 1.5}, "phases must be a whole number"),
        ({"phases": 2, "imbalance": 1}, "below 1"),
        ({"phases": 2, "staffing": uline.Carousel(2)}, "one, carousel, separate"),
        ({"phases": 2, "staffing": ["one"]}, "one, carousel, separate"),
        ({"phases": 2, "staffing": "separate", "workers": 5}, "from 1 to 4"),
    ],
)
def test_wrong_numbers(numbers, said):
    with pytest.raises(uline.InputError, match=said):
        uline.family(4, **numbers)
