"""Sums of products of broadcasts and gathers, recognised as matrix products."""

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.checker.graph import Node
from dcsolve.inner.composite.forms import Form, Primitive
from dcsolve.inner.composite.sampled import Places

FULL, SMALL = 0.25, 30_000
"""A product is formed whole if this share of its entries is read, or if it has at most this many."""


def contracted(left: Form, right: Form, width: int) -> Form | None:
    """The sum of each `width` entries of `left * right`, if each side repeats the rows of a much smaller table."""
    tables = [_table(form, width) for form in (left, right)]
    if tables[0] is None or tables[1] is None:
        return None
    (first, rows), (second, columns) = tables[0], tables[1]
    height, length, size = len(first), len(second), len(rows)
    if height * length <= max(SMALL, size / FULL):
        is_transposed = size > 1 and rows[0] != rows[1] and columns[0] == columns[1]
        if is_transposed:  # so that a whole table needs no gather
            return contracted(right, left, width)
        call = Primitive("matmul", height * length, (1, height, width, length)).of(
            _part(left, first), _part(right, second.T)
        )
        form = Form.of(call).taken(rows * length + columns)
    else:
        parameters = Places(rows, columns, (height, length)), Places(columns, rows, (length, height))
        form = Form.of(Primitive("sampled", size, parameters).of(_part(left, first), _part(right, second)))
    return form.scaled(left.terms[0].factors * right.terms[0].factors)


def is_multiple(form: Form) -> bool:
    """Whether the form is one number times some entries of one node."""
    return len(form.terms) == 1 and not form.terms[0].factors.ndim and not form.offset.any()


def _table(form: Form, width: int) -> tuple[Indices, Indices] | None:
    """The distinct runs of `width` places that the form reads, and the run of each sum. None if few runs repeat."""
    if not is_multiple(form) or (places := form.terms[0].places) is None:
        return None
    places = places.reshape(-1, width)
    _, firsts, numbers = np.unique(places[:, 0], return_index=True, return_inverse=True)
    is_table = 2 * len(firsts) <= len(places) and np.array_equal(places[firsts][numbers], places)
    return (places[firsts], numbers) if is_table else None


def _part(form: Form, places: Indices) -> Node:
    return Form.of(form.terms[0].source).taken(places.ravel()).terms[0].gathered()
