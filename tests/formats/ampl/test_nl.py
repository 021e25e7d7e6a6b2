import numpy as np
import pytest

from dcsolve.formats.ampl.nl import read_nl
from dcsolve.formats.ampl.records import Options
from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from tests.formats.standard.programs import INF, mutations

OPERATIONS = {
    "sum": lambda *terms: sum(terms),
    "min": lambda *terms: np.min(terms, axis=0),
    "max": lambda *terms: np.max(terms, axis=0),
    "negate": np.negative,
}


def evaluate(functions, x):
    result = functions.constants.copy()
    rows, columns, coefficients = functions.linear
    np.add.at(result, rows, coefficients * x[columns])
    for block in functions.blocks:
        stack, leaves, numbers = [], list(x[block.columns].T), list(block.numbers.T)
        for node in reversed(block.shape):
            if node.operands:
                operation = OPERATIONS.get(node.operator) or getattr(np, node.operator)
                stack.append(operation(*[stack.pop() for _ in range(node.operands)]))
            elif node.operator == "exponent":
                stack.append(node.value)
            else:
                stack.append((numbers if node.operator == "number" else leaves).pop())
        np.add.at(result, block.rows, block.weights * stack.pop())
    return result


def values(program, x):
    x = np.asarray(x, float)
    for stage in program.defined:
        x = np.r_[x, evaluate(stage, x)]
    return evaluate(program.functions, x)


def read(text, row_names=None, column_names=None):
    return read_nl(text.encode() if isinstance(text, str) else text, "p.nl", Limits(), row_names, column_names)


def one_per_line(words):
    return "".join(word.replace("_", " ") + "\n" for word in words.split())


# With u = 2x + y^2, w = |u| and z = 7 + x: max min(x, w, z) - xy/4 + 3b, 1 <= max(x, y) + b <= 4, u - 1 complements y.
SAMPLE = """\
g3 1 1 0\t# problem small
 3 2 1 1 0
 2 1 1 1 0 0
 0 0
 2 2 2
 0 0 0 1
 1 0 0 0 0
 3 1
 0 0
 3 0 0 0 0
""" + one_per_line(
    "S0_1_priority 2_5 V3_1_0 0_2 o5 v1 n2 V4_0_0 o15 v3 V5_1_0 0_1 n7 C0 o12 2 v0 v1 C1 o1 v3 s1 "
    "O0_1 o1 o11 3 v0 v4 v5 o3 o2 v0 v1 n4 d1 0_1 x1 1_0.5 r 0_1_4 5_1_2 b 3 2_0 0_0_1 k2 1 2 J0_3 0_0 1_0 2_1 G0_1 2_3"
)


def with_objective(words):
    header = "g3 1 1 0\n 2 0 1 0 0\n 0 1\n 0 0\n 0 2 0\n 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n 0 0 0 0 0\n"
    return header + one_per_line(f"O0_0 {words} b 3 3")


def test_every_segment():
    program = read(SAMPLE, b"cap\r\npair\r\ngain\r\n", b"x\ny['a b']\nb\n")
    assert values(program, [-2, 3, 1]).tolist() == [-2 + 1.5 + 3, 4, 4]
    assert values(program, [-9, 1, 0]).tolist() == [-9 + 2.25, 1, -18]
    assert (program.name, program.maximize, program.options) == ("small", True, Options((1, 1, 0), None, 2, 3))
    assert (program.names, program.row_names) == (["x", "y['a b']", "b"], ["cap", "pair"])
    assert (program.lower.tolist(), program.upper.tolist()) == ([-INF, 0, 0], [INF, INF, 1])
    assert (program.row_lower.tolist(), program.row_upper.tolist()) == ([1, 0], [4, INF])
    assert (np.array(program.complements).tolist(), program.integer.tolist()) == ([[1], [1]], [False, False, True])
    assert [len(stage.constants) for stage in program.defined] == [2, 1]
    np.testing.assert_array_equal(program.start, [np.nan, 0.5, np.nan])


def test_summands_of_one_shape_share_a_block():
    program = read(with_objective("o54 4 o5 v0 n2 o2 n3 o5 v1 n2 o16 o5 v1 n3 o2 v1 n5"))
    squares, cubes = program.functions.blocks
    assert (squares.weights.tolist(), squares.columns.tolist(), cubes.weights.tolist()) == ([1, 3], [[0], [1]], [-1])
    assert [part.tolist() for part in program.functions.linear] == [[0], [1], [5]]


@pytest.mark.parametrize(
    ("nonlinear", "discrete", "row", "objective", "expected"),
    [
        ("2_4_0", "0_1", "o2 v0 v1", "o2 v2 v3", [3]),  # AMPL and Pyomo
        ("1_2_0", "1_1", "o5 v0 n2", "o5 v1 n2", [0, 1]),
        ("1_2_0", "0_1", "o5 v0 n2", "o2 v1 v2", [2]),  # JuMP
        ("2_2_0", "1_0", "o2 v2 v3", "o2 v0 v1", [3]),
        ("3_2_1", "1_1", "o2 v0 o2 v2 v3", "o2 v0 v1", [1, 3]),
    ],
)
def test_integers_in_the_order_of_each_writer(nonlinear, discrete, row, objective, expected):
    header = f"g3_1_1_0 5_1_1_0_0 1_1 0_0 {nonlinear} 0_0_0_1 0_0_0_{discrete} 0_0 0_0 0_0_0_0_0"
    program = read(one_per_line(f"{header} C0 {row} O0_0 {objective} r 1_1 b 3 3 3 3 3"))
    assert np.flatnonzero(program.integer).tolist() == expected


def test_more_integers_than_variables():
    with pytest.raises(InputError, match="discrete variables"):
        read(SAMPLE.replace(" 1 0 0 0 0", " 1 0 3 0 0"))


def test_deep_trees():
    assert values(read(with_objective("o0 v1 " * 5000 + "o15 " * 5000 + "v0")), [-3, 2])[0] == 10003


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        ("b3 1 1 0\n\0\1", "ends before", 1),
        (SAMPLE.replace(" 3 2 1 1 0", " 3 2 1 1 0 1"), "logical constraints", 2),
        (SAMPLE.replace(" 3 2 1 1 0", " 3 2 2 1 0"), "2 objectives", 2),
        (SAMPLE.replace(" 3 2 1 1 0", " 1000000000 2 1 1 0"), "ends before", 2),
        (SAMPLE.replace(" 0 0 0 1\n", " 0 1 0 1\n"), "imported functions", 6),
        (SAMPLE.replace("o5\nv1", "o5\nv4"), "not defined above", 16),
        (with_objective("o13 v0"), "`floor` is not supported", 12),
        (with_objective("o54 1000000000 v0"), "ends before", 13),
        (with_objective("o3 v0 n0"), "divides by zero", 14),
        (with_objective("o2 n1e300 o2 n1e300 v0"), "overflow", 16),
    ],
)
def test_refusals(text, cause, line):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert caught.value.place.line == line


@pytest.mark.parametrize("names", [b"x\ny\n", b"x\ny\nx\n", b"x\n\nz\n"])
def test_names_that_do_not_fit(names):
    with pytest.raises(InputError, match=r"p\.col"):
        read(SAMPLE, None, names)


def test_truncated_files_are_refused():
    for end in range(len(SAMPLE)):
        with pytest.raises(InputError, match="line"):
            read(SAMPLE[:end])


def test_mutations_give_a_sound_record_or_an_error_with_its_line():
    for raw in mutations(SAMPLE, 1500):
        try:
            program = read(raw)
        except InputError as error:
            assert error.place.line and error.remedy
            continue
        with np.errstate(all="ignore"):
            assert len(values(program, np.ones(len(program.lower)))) == len(program.row_lower) + 1


def through_pyomo(model, folder):
    model.write(str(folder / "p.nl"), io_options={"symbolic_solver_labels": True})
    return read(*((folder / f"p.{suffix}").read_bytes() for suffix in ("nl", "row", "col")))


@pytest.mark.parametrize("seed", range(40))
def test_random_pyomo_models(seed, tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    random = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    domains = random.choice(3, 8)
    model.x = pyo.Var(range(8), domain=lambda _, j: (pyo.Reals, pyo.Binary, pyo.Integers)[domains[j]])
    model.named, model.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
    forms = [
        lambda a, b: a * b,
        lambda a, b: a - 2.5 * b + 1,
        lambda a, b: a / (2 + b**2),
        lambda a, b: abs(a) - pyo.sqrt(1 + b**2) / 3,
        lambda a, b: pyo.exp(pyo.sin(a)) ** pyo.cos(b),
        lambda a, b: pyo.log(2 + pyo.tanh(a)) + 2 ** pyo.sin(b),
    ]

    def tree(depth):
        if not depth:
            leaves = [*model.x.values(), *model.named.values()]
            return leaves[random.integers(len(leaves))]
        return forms[random.integers(len(forms))](tree(depth - 1), tree(random.integers(depth)))

    for position in range(3):
        model.named[position] = tree(1)
    model.cost = pyo.Objective(expr=tree(2) + sum(model.x.values()))
    for _ in range(3):
        model.rows.add(tree(random.integers(1, 3)) + 1.5 * tree(1) <= 9)
    program = through_pyomo(model, tmp_path)
    variables = [model.find_component(name) for name in program.names]
    assert program.integer.tolist() == [variable.is_integer() for variable in variables]
    assert (program.upper == 1).tolist() == [variable.is_binary() for variable in variables]
    x = random.normal(size=len(variables))
    for variable, value in zip(variables, x, strict=True):
        variable.set_value(value, skip_validation=True)
    slacks = [model.find_component(name).uslack() for name in program.row_names]
    found = values(program, x)
    assert [found[0], *(program.row_upper - found[1:])] == pytest.approx([model.cost(), *slacks])


def test_pyomo_complementarity(tmp_path):
    pyo, mpec = pytest.importorskip("pyomo.environ"), pytest.importorskip("pyomo.mpec")
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.pair = mpec.Complementarity(expr=mpec.complements(model.x + model.y**2 >= 1, model.y >= 2))
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    program = through_pyomo(model, tmp_path)
    (row,), (column,) = program.complements
    assert (program.names[column], program.lower[column], program.row_upper[row]) == ("y", 2, INF)
    assert not program.has_objective
