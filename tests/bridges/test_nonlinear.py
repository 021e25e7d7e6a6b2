"""An .nl file as a problem. The reader's record, evaluated one node at a time, is the reference."""

from collections import Counter

import numpy as np
import pytest

import dcsolve
from dcsolve.formats.ampl.nl import read_nl
from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.loader.nonlinear.problem import nonlinear_problem
from tests.bridges.graphs import atoms, values
from tests.formats.ampl import test_nl as reference
from tests.formats.ampl.test_nl import SAMPLE, one_per_line, with_objective
from tests.formats.standard.programs import mutations


def load(text, relax=False):
    program = read_nl(text.encode() if isinstance(text, str) else text, "p.nl", Limits())
    return nonlinear_problem(program, relax, Limits())


def with_rows(rows, sides=None, bounds=("3",) * 3, defined=()):
    n, m = len(bounds), len(rows)
    header = f"g3 1 1 0\n{n} {m} 0 0 0\n{m} 0\n0 0\n{n} 0 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n{len(defined)} 0 0 0 0\n"
    segments = [f"V{n + k}_0_0 {words}" for k, words in enumerate(defined)]
    segments += [f"C{k} {words}" for k, words in enumerate(rows)]
    return header + one_per_line(" ".join([*segments, "r", *(sides or ["1_0"] * m), "b", *bounds]))


def kinds(problem):
    return Counter((type(atom.operation).__name__, atom.size) for atom in atoms(problem))


def random_expression(random, depth, leaves):
    def part():
        return random_expression(random, depth - 1, leaves)

    if depth <= 0 or random.random() < 0.1:
        return f"v{random.integers(leaves)}" if random.random() < 0.75 else f"n{random.choice([-2, 0.5, 1, 3])}"
    positive = "o0 n0.5 o15 {}"
    forms = [
        *("o0 {} {}", "o1 {} {}", "o2 {} {}", "o2 {} {}", "o16 {}", "o15 {}", "o37 {}", "o41 {}"),
        *("o46 {}", "o44 o41 {}"),
        *("o5 {} n2", "o5 {} n3", "o11 2 {} {}", "o12 3 {} {} {}", "o54 3 {} {} {}", "o39 o0 o5 {} n2 o5 {} n2"),
        *(f"o3 {{}} {positive}", f"o43 {positive}", f"o5 {positive} n-1.5", f"o5 {positive} o46 {{}}", "o5 n2 o41 {}"),
    ]  # fmt: skip
    form = forms[random.integers(len(forms))]
    return form.format(*(part() for _ in range(form.count("{}"))))


@pytest.mark.parametrize("seed", range(12))
def test_random_expressions_keep_their_values(seed):
    random = np.random.default_rng(seed)
    defined = [random_expression(random, 2, 3 + k) for k in range(4)]
    text = with_rows([random_expression(random, k % 5, 7) for k in range(40)], defined=defined)
    problem, program = load(text), reference.read(text)
    for point in random.normal(size=(3, 3)):
        found = values(problem, problem.constraints[0].expression, point)
        np.testing.assert_allclose(found, reference.values(program, point)[1:], rtol=1e-9, atol=1e-11)
    sites = [atom.site for atom in atoms(problem)]
    assert len(set(sites)) == len(sites)
    assert sites == [atom.site for atom in atoms(load(text))]


def test_sides_names_and_start(tmp_path):
    (tmp_path / "m.row").write_text("cap\npair\ngain\n")
    (tmp_path / "m.col").write_text("x\ny\nb\n")
    (tmp_path / "m.nl").write_text(SAMPLE)
    problem = dcsolve.load(tmp_path / "m.nl")
    (variable,), (rows,) = problem.variables, problem.constraints
    assert (variable.names, variable.binary.tolist(), variable.start[1]) == (["x", "y", "b"], [0, 0, 1], 0.5)
    assert (rows.names, rows.equality.tolist(), problem.maximize) == (["cap", "cap", "pair"], [0, 0, 1], True)
    # max(x, y) + b is 5, and min(y, 2x + y^2 - 1) is 4.
    assert values(problem, rows.expression, [-2, 4, 1]).tolist() == [1 - 5, 5 - 4, 4]
    assert not load(SAMPLE, relax=True).variables[0].binary.any()


def test_general_integers():
    text = SAMPLE.replace(" 1 0 0 0 0\n", " 0 1 0 0 0\n").replace("0 0 1\nk2", "0 0 7\nk2")
    assert load(text).variables[0].integer.tolist() == [False, False, True]
    assert load(text, relax=True).variables[0].upper[2] == 7


@pytest.mark.parametrize(
    ("kind", "holds"),
    [
        (0, lambda x, f: f == 0),
        (1, lambda x, f: f == 0 or (x == 1 and f > 0)),
        (2, lambda x, f: f == 0 or (x == 3 and f < 0)),
        (3, lambda x, f: f == 0 or (x == 1 and f > 0) or (x == 3 and f < 0)),
    ],
)
def test_complementarity_uses_the_bounds_that_the_file_names(kind, holds):
    problem = load(with_rows(["v1", "v1"], ["3", f"5_{kind}_1"], ["0_1_3", "3"]))
    for x in (1, 2, 3):
        for f in (-1, 0, 1):
            assert (values(problem, problem.constraints[0].expression, [x, f]) == 0).all() == holds(x, f)


def test_rows_of_many_shapes_share_one_atom():
    rows = [f"o15 o54 {k + 2} v0 v1 " + "v2 " * k for k in range(50)]
    assert kinds(load(with_rows(rows))) == {("Abs", 50): 1}


def test_quadratic_rows_share_one_atom():
    assert kinds(load(with_rows(["o2 v0 v1", "o2 v2 o0 v0 v2", "o2 v1 v0"]))) == {("Quadratic", 2): 1}


def test_equal_calls_are_one_entry():
    problem = load(with_rows(["o1 o15 v0 o15 v0", "o12 2 o15 v0 v3", "o15 v1"], defined=["o15 v1"]))
    assert sum(atom.size for atom in atoms(problem)) == 3


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("o54 3 o5 v0 n2 o2 o2 n3 v0 v1 o2 v1 o0 v1 n4", {("DenseQuadratic", 1): 1}),
        ("o0 o2 v0 v0 o5 v1 n2", {("SumSquares", 1): 1}),
        ("o2 o1 v0 v1 o1 v0 v1", {("SumSquares", 1): 1}),
        ("o39 o0 o5 o1 v0 n1 n2 o2 v1 v1", {("Norm", 1): 1}),
        ("o5 o15 v0 n2", {("SumSquares", 1): 1}),
        ("o1 o2 v0 v1 o2 v1 v0", {}),
    ],
)
def test_quadratics_and_norms_are_recognised(words, expected):
    assert kinds(load(with_objective(words))) == expected


def test_norms_of_several_lengths_beside_another_root():
    rows = ["o39 v3", "o39 o0 v3 o5 v2 n2", "o39 v2"]
    found = kinds(load(with_rows(rows, defined=["o0 o5 v0 n2 o5 v1 n2"])))
    assert found == {("Norm", 1): 2, ("Power", 1): 1}


def test_domains_are_constraints():
    problem = load(with_objective("o0 o43 o1 v0 n1 o39 o44 v1"))
    (domain,) = problem.constraints
    assert (domain.implicit, domain.name) == (True, "domain of log in line 13")
    assert values(problem, domain.expression, [5, 0]).tolist() == [-4]


def test_deep_trees():
    problem = load(with_objective("o15 " + "o0 v1 " * 5000 + "o41 " * 300 + "v0"))
    assert values(problem, problem.objective, [0, -2]).tolist() == [10000]


@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        ("o43 n-1", "`log` has no finite value"),
        ("o43 o1 v0 v0", "`log` has no finite value"),
        ("o15 o3 v0 n0", "`divide` has no finite value"),
        ("o3 v1 o1 v0 v0", "division by zero"),
        ("o5 n-2 v0", "positive base"),
        ("o15 o2 n1e300 o2 n1e300 v0", "overflow"),
    ],
)
def test_what_has_no_value_is_refused_with_its_line(faulty, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(with_rows(["o5 n2 v1", faulty]))
    assert refusal.value.place.line == 16


def test_a_cut_file_is_refused_with_its_line():
    for length in range(1, len(SAMPLE)):
        with pytest.raises(InputError) as refusal:
            load(SAMPLE[:length])
        assert refusal.value.place.line


def test_a_mutated_file_is_refused_or_read_as_it_stands():
    loaded = 0
    for raw in mutations(SAMPLE, 1500):
        try:
            problem = load(raw)
        except InputError as error:
            assert error.place.line or "with bounds" in error.cause
            continue
        point, loaded = np.array([0.3, 1.7, 1.0]), loaded + 1
        with np.errstate(all="ignore"):
            expected = reference.values(reference.read(raw), point)[0]
        np.testing.assert_allclose(values(problem, problem.objective, point), expected, rtol=1e-12)
    assert loaded > 50
