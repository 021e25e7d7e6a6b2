"""Seeded random expressions and indices, alone and in generators, against NumPy."""

import random

import numpy as np
import pytest
from scipy import sparse

from dcsolve.formats.errors import InputError
from tests.language.oracle import DATA, assert_agrees, by_python, compiled

# Rules by the shape that they give: a scalar, a vector of 4, a 3 by 4 matrix. I is an index below 3.
LEAVES = {
    "S": ["t", "x[I]", "a[I]", "X[I, -1]", "A[I, I]", "I", "2.5", "y[p[I]]"],
    "V": ["x", "y", "a", "X[I]", "A[I]", "Q[:, I]", "x[p]", "Z[1, I]", "x[::-1]"],
    "M": ["X", "A", "Z[I % 2]", "B[I // 2]", "X[::-1]", "Q[[I, 3, I]]"],
}
ANY = ["(# + #)", "(# - # + S)", "(-#)", "(S * #)", "(# * #)", "abs(#)", "pos(#)", "maximum(#, #)", "minimum(#, S)"]
ANY += ["(#)^2", "tanh(#)", "huber(#, 1 + I)", "(# / (1 + (#)^2))", "log(1 + abs(#))", "tanh(#)^I", "sqrt((#)^2 + S^2)"]
RULES = {
    "S": [
        *("sum(M)", "(V @ V)", "norm2(V)", "max(M)", "sum_squares(V)", "quad_form(V, Q)", "quad_form(V, M.T @ A)"),
        *("kth_largest(V, I + 1)", "V[I]", "M[I, I]", "trace(M @ M.T)", "mcp(V, 1 + I, 2)", "sum(V[:I + 1])"),
        *("max([S, S])", "mean(V[I:I + 3])", "sum(S for K in range(I + 1))", "min(S for K in range(3))"),
        *("sum(S for K in range(3) if K != I)", "sum(V[a > I - 1])", "rows(V)"),
    ],
    "V": [
        *("(Q @ V)", "(V @ Q)", "(V[:3] @ M)", "sum(M, axis=0)", "norm2(M, axis=0)", "M[I]", "cumsum(V)"),
        *("hstack([diff(V), S])", "diag(M.T @ M)", "hstack([M @ V, S])", "hstack(V[K:K + 2] for K in range(2))"),
        *("sum(V for K in range(I + 1))", "max(V for K in range(2))", "(ones(4) * S)", "sum_largest(M, 2, axis=0)"),
    ],
    "M": [
        *("(M @ Q)", "(M + V)", "(V * M)", "(V[:3, None] * V)", "vstack([V, M[:2]])", "reshape(M.T, (3, 4))"),
        *("(M @ diag(V))", "vstack(V for K in range(3))", "hstack(M[:, K:K + 2] for K in range(2))", "(A @ M.T @ M)"),
    ],
}


def draw(choose, shape, depth, loops):
    rule = choose(LEAVES[shape] if depth == 0 else choose([ANY, RULES[shape]])).replace("#", shape)
    text, own = "", f"k{depth}"
    for at, letter in enumerate(rule):
        inner = [*loops, own] if " for " in rule[at:] else loops
        if letter in "SVM":
            text += f"({draw(choose, letter, choose(range(depth)), inner)})"
        else:
            text += choose([*loops, *loops, "0", "1", "2"]) if letter == "I" else own if letter == "K" else letter
    return text


@pytest.mark.parametrize("seed", range(12))
def test_random_expressions(seed):
    choose = random.Random(seed).choice
    for _ in range(25):
        assert_agrees(draw(choose, choose("SVM"), 4, []))


@pytest.mark.parametrize("seed", range(12))
def test_random_generators(seed):
    choose = random.Random(seed).choice
    for _ in range(25):
        loops = choose(
            ["for j in range(3)", "for j in range(i + 1)", "for j in p if i != j", "if i > 0 for j in [2, 0]"]
        )
        assert_agrees(f"[{draw(choose, choose('SVM'), 3, ['i', 'j'])} for i in range(3) {loops}]")


KEYS = ["0", "-1", "i", "i - 2", ":", "1:", "::-1", "None", "i:i + 1", "i::-2", ":i", "[1, 0]", "[i, 0]", "[[0], [1]]"]
KEYS += ["-i - 2:", "2:1", "arange(2) > 0", "arange(3) != i"]


@pytest.mark.parametrize("array", ["Z", "B", "(Z + i)", "(B * i)", "S"])
def test_random_indices(array):
    choose = random.Random(array).choice
    matrix, agreed = sparse.csr_array(DATA["A"] * (DATA["A"] > 0)), 0
    for _ in range(250):
        item = f"{array}[{', '.join(choose(KEYS) for _ in range(choose([1, 2, 2, 3])))}]"
        text = choose([f"[{item} for i in range(2)]", f"[{item} for i in [1]]"])
        try:
            by_python(text, S=matrix.toarray())
        except (IndexError, ValueError):
            with pytest.raises(InputError):
                compiled(text, S=matrix)
        else:
            assert_agrees(text, S=matrix)
            agreed += 1
    assert agreed > 100


SPARSE = """
S @ x; x[:3] @ S; S.T @ X; X @ S.T; S @ S.T @ X; S @ Q; A @ S.T; S + S; S - 2 * S; S + 1; -S; S / 2; S / a; S * S; S * a
A * S; S * x; S * t; S^2; S^0; abs(S); exp(S); sum(S); sum(S, axis=0); mean(S, axis=1); max(S); diag(S); trace(S @ S.T)
rows(S); hstack([S, A]); vstack([S, a]); vstack([S, x]); vstack(S); quad_form(x, S.T @ S); S > 0; reshape(S, -1)
S[1:] @ x; S[:, p]; [S[i] @ x for i in range(3)]; [S[i] @ X[i] for i in range(3)]; [S @ X[i] for i in range(3)]
[r @ x for r in S]; [X[i] @ S.T for i in range(3)]; [quad_form(X[i], S.T @ S) for i in range(3)]
[norm1(S[i] * x) for i in range(3)]; [sum(S[i]) + rows(S[i]) for i in range(3)]; [abs(-S[i].T) for i in range(3)]
[S * i for i in range(3)]; [x @ S[i] for i in p]; [diag(S[i]) for i in range(3)]; [hstack([S[i], t]) for i in range(3)]
sum(S[i] for i in range(3)); [S[:, i] for i in p]; [sum(r[:i]) for i, r in enumerate(S)]; [S for i in range(2)]
[sum(r @ x * i for r in S) for i in range(2)]
"""


@pytest.mark.parametrize("text", [one.strip() for line in SPARSE.strip().split("\n") for one in line.split(";")])
def test_sparse_data_acts_like_dense(text):
    assert_agrees(text, S=sparse.csr_array(np.where(DATA["A"] > -0.5, DATA["A"], 0)))
