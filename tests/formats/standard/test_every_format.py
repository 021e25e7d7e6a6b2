import itertools

import numpy as np
import pytest

from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from tests.formats.standard.programs import INF, SAMPLES, assert_same, mutations, read, values


@pytest.mark.parametrize("kind", ["mps", "lp", "qplib"])
def test_one_problem_in_three_formats(kind):
    program = read(SAMPLES[kind], kind)
    assert (program.name, program.names, program.row_names) == ("small", ["x", "y", "b"], ["band", "link"])
    assert program.maximize and program.start is None
    assert values(program, [2, 5, 3]).tolist() == [52, 12, 14]
    assert (program.row_lower.tolist(), program.row_upper.tolist()) == ([1, 2], [5, 2])
    assert (program.lower.tolist(), program.upper.tolist()) == ([0, -INF, 0], [2.5, INF, 1])
    assert program.integer.tolist() == [False, False, True]


def test_qplib_start_and_partial_names():
    text = SAMPLES["qplib"].replace("0 # start\n0", "0 # start\n1\n2 0.5")
    program = read(text.replace("3 # variable names\n1 x\n2 y\n3 b", "1\n1 x2"), "qplib")
    assert (program.start.tolist(), program.names) == ([0, 0.5, 0], ["x2", "x2_2", "x3"])


def test_boxqp():
    program = read(SAMPLES["in"], "in")
    assert program.maximize and program.names is None and not program.integer.any()
    assert values(program, [2, 5])[0] == 2 - 10 + 8 + 30


@pytest.mark.parametrize("x", list(itertools.product([0, 1], repeat=3)))
def test_qubo_and_cut_at_every_corner(x):
    a, b, c = x
    assert values(read(SAMPLES["sparse"], "sparse"), x)[0] == -2 * a + 6 * a * b - 2 * b * c
    with_loop = SAMPLES["maxcut"].replace("3 3", "3 4\n2 2 9")
    assert values(read(with_loop, "maxcut"), x)[0] == (a != b) + 2 * (b != c) + 4 * (a != c)


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings(kind, encoding, line_end):
    text = SAMPLES[kind].replace("band", "bänd")
    assert_same(read(text.replace("\n", line_end).encode(encoding), kind), read(text, kind))


@pytest.mark.parametrize("kind", SAMPLES)
def test_truncated_files_are_refused(kind):
    text = SAMPLES[kind].rstrip()
    last_word = len(text) - len(text.split()[-1])
    for end in range(len(text) if kind in ("mps", "lp") else last_word + 1):
        with pytest.raises(InputError):
            read(text[:end], kind)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", SAMPLES)
def test_mutations_give_a_sound_program_or_an_error_with_its_line(kind):
    for raw in mutations(SAMPLES[kind], 600):
        try:
            program = read(raw, kind)
        except InputError as error:
            assert error.remedy and (error.place.line or "overflow" in error.cause)
            continue
        assert np.isfinite(np.r_[program.constant, program.linear[2], program.quadratic[3]]).all()
        assert (np.r_[program.lower, program.row_lower, -program.upper, -program.row_upper] < INF).all()
        assert len(values(program, np.zeros(len(program.lower)))) == len(program.row_upper) + 1


@pytest.mark.parametrize("kind", ["qplib", "in", "sparse", "maxcut"])
def test_a_lost_or_repeated_line_is_noticed_where_lines_are_counted(kind):
    lines = SAMPLES[kind].splitlines(keepends=True)
    # Without its count, the line `1 band` is a count with a comment.
    positions = [position for position, line in enumerate(lines) if "row names" not in line]
    for position, copies in itertools.product(positions, (0, 2)):
        with pytest.raises(InputError):
            read("".join(lines[:position] + [lines[position]] * copies + lines[position + 1 :]), kind)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("1000000000 1\n1 2 3\n", "maxcut", "limit"),
        ("3 1000000000\n1 2 3\n", "sparse", "ends before"),
        ("1000000\n1 2 3\n", "in", "limit `numbers`"),
        (SAMPLES["qplib"].replace("3 # variables", "1000000000"), "qplib", "limit"),
        (SAMPLES["qplib"].replace("2 # rows", "1000000000"), "qplib", "limit"),
        (SAMPLES["qplib"].replace("4 # row entries", "1000000000"), "qplib", "ends before"),
        ("2 2\n1 2 3\n2 1 3\n", "sparse", "both orders"),
        ("2 1\n0 1 3\n", "maxcut", "from 1 to 2"),
        ("2 1\n1 2 1e308\n", "sparse", "overflow"),
    ],
)
def test_refusals(text, kind, cause):
    with pytest.raises(InputError, match=cause):
        read(text, kind)


@pytest.mark.parametrize("kind", SAMPLES)
def test_the_limit_on_numbers_holds(kind):
    with pytest.raises(InputError, match="limit `numbers`"):
        read(SAMPLES[kind], kind, Limits(numbers=2))
