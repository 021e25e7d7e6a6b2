"""The operators of the language. Sparse data stays sparse wherever its zeros stay zero."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.graph import Formula
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine, products
from dcsolve.language.affine import Value, as_value
from dcsolve.language.complex_values import by_parts
from dcsolve.language.functions import smooth
from dcsolve.language.operands import Layout, Operand, aligned, checked, data_of, item_count, joint_layout, rearranged

RELATIONS = {
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "<": np.less,
    ">": np.greater,
    "!=": np.not_equal,
}


def elementwise(rule: Callable[..., Any], operands: Sequence[Operand], layout: Layout | None = None) -> Operand:
    layout = layout or joint_layout(operands)
    values = aligned(operands)
    affine.common_shape([value.shape for value in values])
    return Operand(checked(rule(*values), values), item_count(operands) is not None, layout.widened)


@by_parts
def negative(operand: Operand) -> Operand:
    value = operand.value
    return Operand(-value if is_sparse(value) else affine.negative(as_value(value)), operand.varying, operand.widened)


@by_parts
def add(terms: Sequence[Operand], layout: Layout) -> Operand:
    if len(terms) == 1:
        return terms[0]
    if all(is_sparse(term.value) and not term.varying and term.shape == layout.shape for term in terms):
        values = [term.value for term in terms]
        return Operand(checked(sum(values[1:], values[0]), values))
    return elementwise(affine.add, terms, layout)


def _keeps_zeros(matrix: Operand, other: Operand) -> bool:
    """Whether `matrix` is sparse data, and `other` is finite data that does not broadcast it to a larger shape."""
    if not is_sparse(matrix.value) or matrix.varying or other.varying or isinstance(other.value, Formula):
        return False
    numbers = other.value.data if is_sparse(other.value) else other.value
    return joint_layout([matrix, other]).shape == matrix.shape and bool(np.isfinite(numbers).all())


def multiply(left: Operand, right: Operand) -> Operand:
    for matrix, other in ((left, right), (right, left)):
        if _keeps_zeros(matrix, other):
            factor = other.value if other.shape else float(other.value)
            return Operand(checked(matrix.value.multiply(factor).tocsr(), ()))
    return elementwise(products.multiply, [left, right])


def divide(top: Operand, bottom: Operand) -> Operand:
    if _keeps_zeros(top, bottom):
        return multiply(top, elementwise(smooth.divide, [Operand(np.ones(())), bottom]))
    return elementwise(smooth.divide, [top, bottom])


def _of_data(sign: str, rule: Callable[[Floats, Floats], Floats]) -> Callable[[Operand, Operand], Operand]:
    def operate(top: Operand, bottom: Operand) -> Operand:
        data_of(top, f"what stands before {sign}")
        if not data_of(bottom, f"what follows {sign}").all():
            raise InputError("division by zero", "Check the data in the divisor.")
        return elementwise(rule, [top, bottom])

    return operate


def power(base: Operand, exponent: Operand) -> Operand:
    if not exponent.shape and _keeps_zeros(base, exponent) and exponent.value > 0:
        return Operand(checked(base.value.power(float(exponent.value)), ()))
    return elementwise(smooth.power, [base, exponent])


def _turned(value: Any) -> Any:
    return affine.transpose(value) if isinstance(value, Formula) else value.T


@by_parts
def transpose(operand: Operand) -> Operand:
    if not operand.varying:
        return Operand(_turned(operand.value), False, operand.widened)
    if len(operand.shape) < 2:
        return operand
    axes = [0, *range(len(operand.shape), 0, -1)]
    return rearranged(lambda own: Operand(affine.transpose(own[0].value, axes), True, operand.widened), [operand])


def matmul(left: Operand, right: Operand) -> Operand:
    shape = products.matmul_shape(left.shape, right.shape)
    a, b = (side.value if is_sparse(side.value) else as_value(side.value) for side in (left, right))
    count, inner = item_count([left, right]), right.shape[0]
    if count is None:
        return Operand(checked(products.matmul(a, b), (a, b)))
    if not left.varying:
        return transpose(matmul(transpose(right), transpose(left)))
    height = prod(left.shape[:-1])
    result: Value
    if right.varying:
        width = prod(right.shape[1:])
        stacks = affine.reshape(as_value(a), (count, height, inner)), affine.reshape(as_value(b), (count, inner, width))
        result = products.stacked_matmul(*stacks)
    else:
        result = products.matmul(affine.reshape(a, (count * height, inner)), b)
    return Operand(checked(affine.reshape(result, (count, *shape)), (a, b)), True)


PRODUCTS = {
    "*": multiply,
    "/": divide,
    "@": matmul,
    "//": _of_data("//", np.floor_divide),
    "%": _of_data("%", np.mod),
}


def compare(left: Operand, relation: str, right: Operand) -> Operand:
    if isinstance(left.value, Formula) or isinstance(right.value, Formula):
        raise InputError(
            "a comparison of variables has no value; it can only be a whole constraint",
            "Put it under subject_to. Within an expression, use maximum, minimum or pos, or a binary variable.",
        )
    if relation not in RELATIONS:
        raise InputError(f"`{relation}` is the semidefinite order, and has no value", "Put it under subject_to.")
    return elementwise(RELATIONS[relation], [left, right])


def logic(operator: str, operands: Sequence[Operand]) -> Operand:
    if any(isinstance(operand.value, Formula) for operand in operands):
        raise InputError(f"`{operator}` takes conditions on data, not variables", "For a magnitude, write abs(x).")

    def combine(*values: Floats) -> Mask:
        masks = [value != 0 for value in values]
        return ~masks[0] if operator == "not" else reduce(np.logical_and if operator == "and" else np.logical_or, masks)

    return elementwise(combine, operands)


@by_parts
def listed(items: Sequence[Operand]) -> Operand:
    """The array `[a, b, ...]`."""
    if not items:
        return Operand(np.zeros(0))
    count = item_count(items)
    if count is None:
        return Operand(affine.stack([as_value(item.value) for item in items]))
    return Operand(affine.stack([item.spread(count) for item in items], 1), True)
