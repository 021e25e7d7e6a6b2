"""Faulty text is refused with its place, its cause and a remedy, and never with a traceback."""

import random
import tracemalloc

import pytest

from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.language.functions import FUNCTIONS
from dcsolve.loader import load
from tests.language.oracle import compiled, problem_with, value

# The caret is due under what follows ¦.
EXPRESSIONS = [
    ("x + ¦xx", "`xx` is unknown", "Did you mean"),
    ("1 + ¦sum_square(x)", "no function", "`sum_squares`"),
    ("¦size(A)", "no function", "rows(A) or columns(A)"),
    ("¦x(1)", "not a function", "x[0]"),
    ("¦sum + 1", "unknown", "sum(x, axis=None)"),
    ("x[¦4]", "index 4", "count from 1"),
    ("x[¦1.5]", "whole number", "//"),
    ("x[¦0, 1]", "(4,)", "one index for each axis"),
    ("a[¦t]", "depends on the variables", "binary"),
    ("X[¦a > 0]", "mask of shape (4,)", "(3, 4)"),
    ("A * x - ¦A[:, 0]", "(3, 4) and (3,)", "write @"),
    ("A.T ¦* X[:, 0:2]", "(4, 3) and (3, 2)", "write @"),
    ("A.T ¦@ x", "(4, 3) and (4,)", ".T missing"),
    ("t ¦@ x", "()", "Write *"),
    ("reshape(x, (4, 1)) - ¦a", "(4, 1) and (4,)", "[:, None]"),
    ("¦maximum(reshape(x, (4, 1)), a)", "(4, 1) and (4,)", "[:, None]"),
    ("2¦x", "found `x`", "Write *"),
    ("sum¦(x", "never closed", "`)`"),
    ("A¦' @ x", "found `'`", ".T"),
    ("x +¦", "ends", "Complete"),
    ("¦max(x, 0)", "2 arguments", "maximum(a, b)"),
    ("¦sum(X, 0)", "2 arguments", "by name"),
    ("¦sum(X, axes=0)", "no argument `axes`", "axis"),
    ("¦sum(X, axis=2)", "no axis 2", "count from 0"),
    ("¦sum_largest(x)", "needs the argument `k`", "sum_largest(x, k"),
    ("¦sum_largest(x, 5)", "k is 5", "1 to 4"),
    ("¦huber(x, t)", "depends on the variables", "data"),
    ("¦norm(x, 0)", "p > 0", "card"),
    ("(x ¦> 0) * y", "comparison of variables", "maximum"),
    ("x ¦% 2", "depends on the variables", "data"),
    ("t + ¦log(-1)", "not a number", "domain"),
    ("x ¦/ (p - 1)", "division by zero", "divisor"),
    ("1 ¦/ (p * x)", "outside the domain", "mask"),
    ("9¦^9^9", "infinite", "overflow"),
    ("¦nan", "NaN", "number"),
    ("¦[x, t]", "(4,) and ()", "hstack"),
    ("sum(x[¦i] for i in range(1, 5))", "for i = 4", "count from 1"),
    ("sum(X[i] + ¦x[:3] for i in range(3))", "(4,) and (3,)", "last axis"),
    ("sum(x[i] for i in ¦4)", "one number", "range(n)"),
    ("sum(x[i] for i in ¦range(5 / 2))", "2.5", "//"),
    ("sum(x[i] for i, j in ¦range(4))", "2 names", "pairs"),
    ("sum(x[i] for i in range(4) if x[i] ¦> 0)", "comparison of variables", "pos"),
    ("sum(x[i] for i in range(4) if ¦a > 0)", "one number", "entry"),
    ("sum(u for u, v in ¦zip(x, E))", "4 and 3", "one length"),
]
CONSTRAINTS = [
    ("x ¦> 1", "strict", ">="),
    ("x ¦!= 1", "!=", "abs("),
    ("¦x + 1", "one comparison", "<="),
    ("¦x <= 1 or y <= 1", "`or`", "minimum(a, b)"),
    ("card(x) ¦>= 1", "from above", "kth_largest"),
    ("card(x) ¦== 1", "from above", "card(x) <= k"),
    ("t - ¦card(x) <= 0", "more nonzeros would be better", "smaller side"),
    ("t + ¦card(x) == 2", "more nonzeros would be better", "smaller side"),
    ("abs(¦card(x) - 2) <= t", "more nonzeros would be better", "smaller side"),
    ("¦card(exp(x)) <= 1", "affine", "y == e"),
    ("A * x ¦<= A[:, 0]", "(3, 4) and (3,)", "write @"),
    ("x ¦== inf", "infinite", "inf"),
    ("x ¦>= inf", "infinite", "inf"),
]


@pytest.mark.parametrize(("marked", "cause", "remedy"), EXPRESSIONS + CONSTRAINTS)
def test_errors_teach(marked, cause, remedy):
    text = marked.replace("¦", "")
    with pytest.raises(InputError) as caught:
        compiled(text) if (marked, cause, remedy) in EXPRESSIONS else problem_with(subject_to=[text])
    error = caught.value
    assert cause in error.cause and remedy in str(error)
    assert (error.excerpt, error.column) == (text, marked.index("¦")) and error.place


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("eye(1000000)", "numbers"),
        ("ones(1e12)", "numbers"),
        ("arange(1e300)", "numbers"),
        ("linspace(0, 1, 1e12)", "numbers"),
        ("v[:, None] * v", "numbers"),
        ("v[:, None] // (v + 1)", "numbers"),
        ("v[:, None] < v", "numbers"),
        ("v[:, None] @ v[None]", "numbers"),
        ("v[:, None]^v", "numbers"),
        ("diag(v)", "numbers"),
        ("v[None][0 * v]", "numbers"),
        ("cumsum(v * t)", "numbers"),
        ("[v + i for i in v]", "numbers"),
        ("[v for i in v]", "numbers"),
        ("[v[i:i + 1e4][:, None] * v for i in range(2)]", "numbers"),
        ("sum(t for i in range(1e12))", "items"),
        ("sum(t for i in range(1e300))", "items"),
        ("sum(t for i in arange(1e8))", "items"),
        ("sum(t for i in v for j in range(i))", "items"),
        ("sum(sum(i * t for j in v) for i in v)", "items"),
        ("(" * 201 + "t" + ")" * 201, "nesting"),
        ("-" * 10_000 + "t", "nesting"),
        ("t" + "^t" * 10_000, "nesting"),
        ("t" + ".T" * 10_000, "nesting"),
        ("sum(t" + " for i in [1]" * 10_000 + ")", "nesting"),
    ],
    ids=lambda text: text[:40],
)
def test_limits_are_checked_before_allocating(text, limit):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"--limit {limit}="):
            compiled(text, v="arange(1e5)")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_limits_can_be_changed():
    deep = {"variables": {"t": {}}, "minimize": "abs(" * 250 + "t" + ")" * 250}
    assert value(load(deep, limits=Limits(nesting=300)).objective, {"t": -2}) == 2
    ragged = {"variables": {"x": 9}, "minimize": "sum(sum(x[:i]) for i in range(9) for j in range(9))"}
    assert value(load(ragged, limits=Limits(items=81)).objective, {"x": [1] * 9}) == 9 * 36
    with pytest.raises(InputError, match="items"):
        load(ragged, limits=Limits(items=80))


def test_the_deepest_nesting_allowed_loads():
    text = "sum(" * 99 + "t" + " for i in [1])" * 99
    assert value(compiled(text)) == 0.7
    with pytest.raises(InputError, match="unknown"):
        compiled("sum(" * 99 + "u" + " for i in [1])" * 89 + " for i in [1, 2])" * 10)


WORDS = [
    *"txXZaApEi0123+-*/@^()[],:.<=%&~ ²'",
    "for",
    " in ",
    " if ",
    "None",
    "inf",
    "1e308",
    "0.5",
    "-1",
    "axis=",
    ".T",
]
VALUES = ["t", "x", "X", "Z", "a", "A", "Q", "p", "0", "1", "2", "-1", "0.5", "inf", "[]", "x[:0]", "A[:0]", "(2, 2)"]
VALUES += [
    "i",
    "x[i]",
    "X[i]",
    "A[i]",
    "a > 0",
    "[x, y]",
    "None",
    "X[:, :0]",
    "1e308",
    "(j for j in range(i))",
    "abs(x)",
]


def _attempt(text):
    """Whether it loads. Any error but an InputError fails the test."""
    try:
        problem_with(subject_to=[text])
    except InputError as error:
        assert error.place and error.remedy, text
        return False
    return True


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore:the norm of a matrix")
def test_mangled_text_never_crashes(seed):
    draw = random.Random(seed)
    loaded = 0
    for _ in range(400):
        letters = list(draw.choice(EXPRESSIONS)[0].replace("¦", "") + " <= 1")
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(letters))
            letters[at : at + draw.randint(0, 2)] = [draw.choice(WORDS)]
        loaded += _attempt("".join(letters))
    assert 0 < loaded < 400


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore:the norm of a matrix")
def test_odd_arguments_never_crash(seed):
    draw = random.Random(seed)
    loaded = 0
    for _ in range(500):
        first, second, third = draw.choices(VALUES, k=3)
        name = draw.choice(list(FUNCTIONS))
        calls = [
            f"{name}({first}{rest})" for rest in ("", "", f", {second}", f", axis={second}", f", {second}, {third}")
        ]
        text = draw.choice([*calls, f"({first}) {draw.choice('+*/@^%')} ({second})", f"({first})[{second}, {third}]"])
        loaded += _attempt(f"{text} <= 1 for i in range({draw.randint(1, 2)})")
    assert 50 < loaded < 450


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("sum_sqaures", "Did you mean `sum_squares`?"),
        ("sqtr", "Did you mean `sqrt`?"),
        ("Exp", "Did you mean `exp`?"),
        ("sort", "kth_largest"),
        ("pmax", "maximum(a, b)"),
        ("arcsin", "asin(x)"),
        ("cost", "The functions are"),
        ("sinc", "The functions are"),
    ],
)
def test_a_function_is_suggested_only_if_it_may_be_meant(name, remedy):
    with pytest.raises(InputError) as raised:
        compiled(f"{name}(x)")
    assert remedy in raised.value.remedy
