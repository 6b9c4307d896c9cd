"""The text of --constraint."""

import re

import numpy as np
import pytest

from gpjax_fit.cli.constraints import constraint

NAMES = ["a", "lambda", "L (mm)", "metal", "e5"]
LEVELS = [None, None, None, ("steel", "cast iron", "a"), (2, 4)]
X = np.array(
    [[1.0, 2.0, 30.0, "steel", 2], [-4.0, 0.0, 10.0, "cast iron", 4], [3.0, 3.0, 20.0, "a", 4]], object
)


@pytest.mark.parametrize(
    ("text", "allowed"),
    [
        ("a + 2*lambda <= 5", [1, 1, 0]),
        ("-a^2 + 1 < -9", [0, 1, 0]),
        ("0 < A < 2e0", [1, 0, 0]),
        ("L (mm) > 15 and not `L (mm)` > 25", [0, 0, 1]),
        ("sqrt(a) >= 0 or a / lambda > 1e5", [1, 0, 1]),
        ("max(a, lambda, 2.5) == 2.5", [1, 1, 0]),
        ("metal == steel", [1, 0, 0]),
        ("metal != 'cast iron' and e5 > 2", [0, 0, 1]),
        ("metal in (Steel, a)", [1, 0, 1]),
        ("e5 not in (2, 3) and a % 2 == 1", [0, 0, 1]),
        ("9^9^9^9 > pi", [1, 1, 1]),
    ],
)
def test_a_constraint_allows_the_rows_that_meet_it(text, allowed):
    assert constraint(text, NAMES, LEVELS)(X).tolist() == allowed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1", "with == for equality"),
        ("", "cannot be read"),
        ("a + 1", "compares nothing"),
        ("b < 1", "names 'b'"),
        ("metal < 3", "which is text"),
        ("metal == gold", "names the level 'gold'"),
        ("print(1) < 2", "may hold only"),
        ("(a).real < 2", "may hold only"),
        ("[a][0] < 2", "may hold only"),
        ("a" + "+1" * 990 + "<2", "too long"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        constraint(text, NAMES, LEVELS)


def test_two_categorical_inputs_can_be_compared():
    rows, levels = np.array([["tin", "tin"], ["tin", "zinc"]], object), [("tin", "lead"), ("zinc", "tin")]
    assert constraint("core != coat", ["core", "coat"], levels)(rows).tolist() == [False, True]
    assert constraint("core == coat", ["core", "coat"], levels)(rows).tolist() == [True, False]
