"""CVXPY's own values are the reference for every translated atom."""

import importlib
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import dcsolve
from dcsolve import InputError
from tests.bridges.graphs import values

cp = pytest.importorskip("cvxpy")
bridge = pytest.importorskip("dcsolve.cvxpy")

from dcsolve.cvxpy.atoms import RULES  # noqa: E402
from dcsolve.cvxpy.draft import dense  # noqa: E402
from dcsolve.cvxpy.model import Model  # noqa: E402

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(2, 4)), RANDOM.normal(size=(4, 4))
S = sparse.csc_array(np.where(np.abs(B) > 0.5, B, 0))
VARIABLES = {"s": (), "x": (4,), "y": (4,), "X": (3, 4), "Q": (4, 4), "T": (2, 3, 4), "p": (4,), "P": (3, 4)}
POSITIVE = "pP"
EXPRESSIONS = """
-x + y - 2; -(x + y); y - (-x); x - (y - 1); X + x; X + s; X[:, :1] + x; 3 * x / 7; cp.multiply(x, y); x / p; s * X
A @ x; x @ A.T; X @ Q; x @ y; S @ x; X @ S; cp.multiply(S, Q); S + Q; X.T; x.T; cp.transpose(T, (1, 0, 2))
x[1]; x[-1]; x[::-1]; x[1:3]; X[1]; X[:, 2]; X[1:, ::2]; X[:, None, 1]; x[[0, 0, 3]]; X[[0, 2], [1, 3]]; Q[B > 0]; (x + y)[2]
cp.reshape(X, (2, 6), order="F"); cp.reshape(X, (2, 6), order="C"); cp.vec(X, order="F"); cp.reshape(s, (1, 1), order="F")
cp.hstack([x, s, 2]); cp.hstack([X, P]); cp.vstack([x, y]); cp.vstack([s, s]); cp.concatenate([T, T], axis=1); cp.bmat([[X], [Q]])
cp.diag(x); cp.diag(x, 1); cp.diag(Q); cp.diag(Q, -1); cp.upper_tri(Q); cp.trace(Q); cp.trace(X @ X.T)
cp.kron(A, X); cp.kron(X, A); cp.convolve(A[0], x); cp.cumsum(x); cp.cumsum(X, axis=1); cp.cumsum(X); cp.diff(X, axis=1); cp.outer(x, y)
cp.sum(X); cp.sum(X, axis=0); cp.sum(X, axis=1, keepdims=True); cp.sum(T, axis=(0, 2)); cp.mean(X); cp.real(x); cp.conj(x); cp.psd_wrap(Q)
cp.abs(X); cp.pos(x); cp.neg(x); cp.maximum(X, x, 0.3); cp.minimum(X[:, :1], x); cp.scalene(x, 2, 3); cp.ptp(X); cp.tv(x); cp.tv(X)
cp.max(X); cp.max(X, axis=0); cp.min(X, axis=1, keepdims=True); cp.max(s); cp.cummax(x); cp.cummax(X); cp.cummax(X, axis=1)
cp.norm1(X); cp.norm(X, 1); cp.norm_inf(X, axis=1); cp.norm(x); cp.norm(s); cp.norm(X, "fro"); cp.norm(X, 2, axis=0); cp.pnorm(x, 3)
cp.pnorm(p, 0.5); cp.pnorm(p, -2); cp.mixed_norm(X, 2, 1); cp.sum_largest(X, 3)
cp.sum_smallest(x, 2); cp.dotsort(x, A[0, :3]); cp.square(X); -x**2; (-x)**2; p**3; x**4; x**1; p**-1.5; cp.sqrt(P)
cp.inv_pos(p); cp.sum_squares(X); cp.quad_over_lin(x, p[0]); cp.quad_form(x, B + B.T); cp.quad_form(x, S + S.T); cp.quad_form(A[0], cp.diag(p))
cp.matrix_frac(x, cp.Constant(B @ B.T)); cp.matrix_frac(X.T, cp.Constant(B @ B.T)); cp.var(x); cp.std(x); cp.huber(X, 0.4); cp.exp(X); cp.log(P); cp.log1p(p)
cp.entr(p); cp.logistic(x); cp.xexp(p); cp.kl_div(P, p); cp.rel_entr(p, P); cp.log_sum_exp(X); cp.log_sum_exp(X, axis=1); cp.loggamma(p)
cp.geo_mean(p); cp.geo_mean(p, [1, 0, 2, 3]); cp.harmonic_mean(p); cp.inv_prod(p); cp.prod(X); cp.prod(X, axis=0); cp.log_normcdf(x)
""".replace("\n", ";").split(";")  # noqa: E501
RECENT = """
cp.nlp.atan(x); cp.nlp.atan2(x, y); cp.nlp.normcdf(x); cp.huber(x, 0.5, t=p[0]); cp.cumprod(X, axis=1); cp.cvar(x, 0.6)
cp.one_minus_pos(p); cp.dist_ratio(x, A[0], A[1]); cp.imag(x * (1 + 2j)); cp.abs(x + 1j * y)
cp.norm((A + 1j) @ x); cp.real(cp.conj(x + 1j * y) @ (B * 2j) @ x); cp.sum_squares((S * 1j) @ x - y)
cp.vstack([x, y, A]); cp.sum_largest(x, 9); cp.sum_largest(x, 2.5); cp.sum_largest(x, 0.5)
cp.broadcast_to(x, (2, 4)); T @ x; T @ Q; A[0, :3] @ T
cp.nlp.sin(x); cp.nlp.cos(x); cp.nlp.tan(x); cp.nlp.tanh(x); cp.nlp.sinh(x); cp.nlp.asinh(x); cp.nlp.atanh(p / 3)
cp.sum_squares(X, axis=0); cp.sum_largest(X, 2, axis=1); cp.geo_mean(P, [1, 2, 3, 4], axis=1); cp.cumsum(X, axis=None)
cp.geo_mean(P, np.arange(12)); cp.trace(cp.reshape(T, (6, 2, 2), order="C")); cp.power(p, 1.3, approx=False)
""".replace("\n", ";").split(";")  # fmt: skip
IS_RECENT = hasattr(cp, "nlp")
CASES = [text.strip() for text in EXPRESSIONS + RECENT * IS_RECENT if text.strip()]


def flat(model):
    return np.concatenate([np.ravel(unknown.variable.value) for unknown in model.unknowns])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("text", CASES)
def test_an_atom_agrees_with_cvxpy(text):
    variables = {name: cp.Variable(shape, name=name) for name, shape in VARIABLES.items()}
    expression = eval(text, {"cp": cp, "np": np, "A": A, "B": B, "S": S}, variables)
    model = Model(cp.Problem(cp.Minimize(0), [expression <= 1]))
    problem, random = dcsolve.load(model.document), np.random.default_rng(1)
    for _ in range(3):
        for name, variable in variables.items():
            variable.value = random.uniform(0.2 if name in POSITIVE else -2, 2, variable.shape)
        rows = problem.constraints[0].expression
        assert rows.shape == expression.shape
        np.testing.assert_allclose(
            values(problem, rows, flat(model)) + 1, dense(expression.value).ravel(), 1e-10, 1e-12
        )


@pytest.mark.skipif(not IS_RECENT, reason="older releases have other atoms")
def test_every_atom_is_translated_or_named_in_the_manual():
    for module in pkgutil.walk_packages(cp.atoms.__path__, "cvxpy.atoms."):
        importlib.import_module(module.name)

    def leaves(kind):
        return set().union(*map(leaves, kind.__subclasses__())) or {kind.__name__}

    manual = (Path(__file__).parents[2] / "docs" / "pyomo-and-cvxpy.md").read_text(encoding="utf-8")
    refused = set(re.findall(r"\w+", next(line for line in manual.splitlines() if line.startswith("| Refused"))))
    made_by_cvxpy_itself, expanded = {"SymbolicQuadForm"}, {"PerspectiveAtom"}
    assert leaves(cp.atoms.atom.Atom) - RULES.keys() - made_by_cvxpy_itself - expanded <= refused
    assert not refused & RULES.keys()


@pytest.mark.skipif(not IS_RECENT, reason="older releases have other atoms")
def test_every_rule_names_an_atom():
    def subclasses(kind):
        return {kind.__name__}.union(*map(subclasses, kind.__subclasses__()))

    older = {"geo_mean", "huber", "power", "trace"}
    assert RULES.keys() - subclasses(cp.atoms.atom.Atom) <= older | {"HuberAtom"}


@pytest.mark.parametrize("power", [3, -1, 0.5, -2, 2, 4])
def test_domains_are_those_of_cvxpy(power):
    x = cp.Variable()
    x.value = -1.0
    problem = dcsolve.load(Model(cp.Problem(cp.Minimize(x**power))).document)
    outside = any(values(problem, row.expression, [-1])[0] > 0 for row in problem.constraints)
    assert outside == any(not row.value() for row in (x**power).domain)


def test_deep_and_shared_expressions_stay_small():
    x = cp.Variable(2)
    x.value, state, expected = np.array([0.3, -1.2]), x, np.array([0.3, -1.2])
    for step in range(110):
        state, expected = (-cp.abs(state), -abs(expected)) if step > 9 else (cp.maximum(state, -state), abs(expected))
    model = Model(cp.Problem(cp.Minimize(cp.sum(state))))
    problem = dcsolve.load(model.document)
    assert len(str(model.document)) < 5000
    assert values(problem, problem.objective, x.value) == pytest.approx(expected.sum())


def test_attributes_become_bounds():
    x = cp.Variable(3, name="for", bounds=[np.array([-1, -2, -np.inf]), 4])
    y, z = cp.Variable(nonneg=True, name="1 y"), cp.Variable(2, boolean=True)
    x.value = np.array([1.0, 2.0, 3.0])
    problem = dcsolve.load(Model(cp.Problem(cp.Minimize(cp.sum(x) + y + cp.sum(z)))).document)
    found = {v.name: (v.lower.tolist(), v.upper.tolist(), v.binary.any()) for v in problem.variables}
    assert found == {
        "for_1": ([-1, -2, -np.inf], [4, 4, 4], False),
        "_1_y": ([0], [np.inf], False),
        "x3": ([0, 0], [1, 1], True),
    }
    assert problem.variables[0].start.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda X: cp.Problem(cp.Minimize(cp.pf_eigenvalue(X))), "`pf_eigenvalue`"),
        (lambda X: cp.Problem(cp.Minimize(cp.sum(cp.ceil(X)))), "`ceil`"),
        (lambda X: cp.Problem(cp.Minimize(cp.Variable(3, boolean=[(0,), (2,)], name="b")[0])), "entries of `b`"),
        (lambda X: cp.Problem(cp.Minimize(cp.Parameter(name="c") * X[0, 0])), "`c` has no value"),
    ],
)
def test_refusals_name_the_cause(make, named):
    with pytest.raises(InputError, match=named):
        make(cp.Variable((2, 2))).solve(method="dcsolve")


@pytest.mark.parametrize("kind", ["yaml", "json", "h5", "yaml.gz"])
def test_a_saved_model_keeps_its_values_and_parameters(tmp_path, kind):
    x, weight = cp.Variable(4, name="x"), cp.Parameter(name="weight", value=2.0)
    cost = cp.sum_squares(S @ x - B[0]) - weight * cp.norm(A @ x[[1, 0, 2, 3]], 1) + cp.max(x[1:]) / 3
    bridge.save(cp.Problem(cp.Minimize(cost), [cp.norm(x) >= 1]), tmp_path / f"m.{kind}", algorithm="pm", starts=3)
    x.value, weight.value = B[1], 5.0
    problem = dcsolve.load(tmp_path / f"m.{kind}", set={"weight": 5})
    assert values(problem, problem.objective, x.value) == pytest.approx(cost.value, rel=1e-13)
    assert {name: entry.value for name, entry in problem.options.items()} == {"method": "pm", "starts": 3}


def test_a_parameter_that_cannot_be_set_has_no_name():
    x, level = cp.Variable(), cp.Parameter(name="level", nonneg=True, value=2.0)
    assert "level" not in str(Model(cp.Problem(cp.Minimize(level * cp.huber(x, level)))).document)


def test_saving_checks_its_arguments(tmp_path):
    problem = cp.Problem(cp.Minimize(cp.abs(cp.Variable())))
    with pytest.raises(InputError, match="extension"):
        bridge.save(problem, tmp_path / "m.mps")
    with pytest.raises(InputError, match="Did you mean `starts`"):
        bridge.save(problem, tmp_path / "m.yaml", strats=3)
