"""What the interpreter computes with: values that may differ from one item of a generator to the next."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.graph import Formula
from dcsolve.formats.data_files.booleans import booleans_of, has_booleans, with_booleans
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine
from dcsolve.language.affine import Shape, Value, as_value
from dcsolve.language.complex_values import by_parts
from dcsolve.language.limits import reserve_shape

LARGEST_WHOLE = 2.0**62
ROUNDING = 1e-14
"""The share of a number that arithmetic on data may have lost."""


class Ragged(Exception):
    """The items of a generator differ in shape or kind, and must be taken one at a time."""


@dataclass(slots=True, eq=False)
class Operand:
    value: Any
    """An expression, an array of floats, a mask, or a SciPy sparse matrix."""
    varying: bool = False
    """Whether the value has one more axis, the first, which runs over the items of a generator."""
    widened: bool = False
    """Whether it was indexed with None, which shows that broadcasting is meant."""

    @property
    def shape(self) -> Shape:
        """The shape of one item."""
        return self.value.shape[1:] if self.varying else self.value.shape

    def spread(self, count: int) -> Value:
        """The value with a first axis over `count` items."""
        value = as_value(self.value)
        return value if self.varying else affine.broadcast_to(value, (count, *value.shape))


class Layout(NamedTuple):
    """What decides whether two operands may meet elementwise."""

    shape: Shape
    widened: bool


def joint_layout(parts: Iterable[Operand | Layout]) -> Layout:
    """The layout to which the parts broadcast, from left to right."""
    shape: Shape = ()
    widened = False
    for part in parts:
        if shape and part.shape and part.shape != shape:
            shape = _broadcast(Layout(shape, widened), Layout(part.shape, part.widened))
        else:
            shape = shape or part.shape
        widened |= part.widened
    return Layout(shape, widened)


def _broadcast(left: Layout, right: Layout) -> Shape:
    shapes = f"the shapes {left.shape} and {right.shape}"
    low, high = sorted((left, right), key=lambda layout: len(layout.shape))
    vector_and_matrix = (len(low.shape), len(high.shape)) == (1, 2)
    if vector_and_matrix and high.shape == (*low.shape, 1) and low.shape != (1,) and not high.widened:
        raise InputError(
            f"{shapes} would broadcast to a square matrix",
            "Make the column a vector with [:, 0]. If the matrix is meant, make the column with [:, None].",
        )
    if all(a == b or 1 in (a, b) for a, b in zip(low.shape[::-1], high.shape[::-1], strict=False)):
        return affine.common_shape([left.shape, right.shape])
    remedy = "Counted from the last axis, the lengths must be equal or 1."
    if vector_and_matrix and high.shape[0] == low.shape[0]:
        remedy = "If a matrix product is meant, write @: * is elementwise. v[:, None] gives each row an entry of v."
    elif len(high.shape) == 2 and left.shape[-1] == right.shape[0]:
        remedy += " If a matrix product is meant, write @: * is elementwise."
    raise InputError(f"{shapes} do not match", remedy)


def aligned(operands: Sequence[Operand]) -> list[Value]:
    """Dense values whose axes line up for broadcasting, with that of the items first if any has one."""
    values = [as_value(operand.value) for operand in operands]
    if not any(operand.varying for operand in operands):
        return values
    axes = max(len(operand.shape) for operand in operands)
    for at, operand in enumerate(operands):
        if operand.varying:
            padding = (1,) * (axes - len(operand.shape))
            values[at] = affine.reshape(values[at], (operand.value.shape[0], *padding, *operand.shape))
    return values


def rearranged(rule: Callable[[list[Operand]], Operand], parts: list[Operand]) -> Operand:
    """The result of a rule that only moves the entries of the parts. Those that were booleans stay booleans."""
    result, values = rule(parts), [part.value for part in parts]
    if not (any(map(has_booleans, values)) and all(isinstance(value, np.ndarray) for value in values)):
        return result
    if all(value.dtype == bool for value in values):
        return replace(result, value=np.asarray(result.value != 0))
    marks = rule([replace(part, value=booleans_of(part.value).astype(float)) for part in parts])
    return replace(result, value=with_booleans(np.asarray(result.value), marks.value != 0))


def item_count(operands: Iterable[Operand]) -> int | None:
    """The number of items, if any operand varies."""
    return next((operand.value.shape[0] for operand in operands if operand.varying), None)


@by_parts
def rows_at(value: Any, rows: Indices) -> Any:
    """`value[rows]`, for any kind of value."""
    if is_sparse(value):
        return value[rows]
    reserve_shape((len(rows), *value.shape[1:]))
    if not isinstance(value, Formula):
        return value[rows]
    within = affine.positions(value.shape[1:])
    return affine.take(value, rows.reshape(-1, *(1,) * within.ndim) * within.size + within)


def data_of(operand: Operand, what: str) -> Floats:
    if isinstance(operand.value, Formula):
        raise InputError(f"{what} depends on the variables", "It must be made of numbers and data alone.")
    return affine.as_floats(operand.value)


def whole(numbers: Floats, what: str) -> Indices:
    """Whole numbers, to within the rounding of a product such as 0.1 * 30."""
    rounded = np.rint(numbers)
    if not (small := np.abs(numbers) < LARGEST_WHOLE).all():
        raise InputError(
            f"{what} is {np.extract(~small, numbers)[0]:g}, which is too large", "Check how it is computed."
        )
    if (rounded != numbers).any() and (off := np.abs(rounded - numbers) > ROUNDING * np.abs(numbers)).any():
        raise InputError(
            f"{what} must be a whole number, not {np.extract(off, numbers)[0]:.15g}", "a // b divides and rounds down."
        )
    return np.asarray(rounded).astype(np.intp)


def scalar_of(operand: Operand, what: str) -> Floats:
    """One number, or one for each item."""
    numbers = data_of(operand, what)
    if any(length != 1 for length in operand.shape):
        raise InputError(f"{what} must be one number, not an array of shape {operand.shape}", "Pick an entry of it.")
    return numbers.reshape(-1 if operand.varying else ())


def shared_by_all(operand: Operand, what: str) -> Operand:
    """The operand's value for all items of a generator. Raises `Ragged` if they differ."""
    if not operand.varying:
        return operand
    numbers = data_of(operand, what)
    if (numbers != numbers[0]).any():
        raise Ragged
    return Operand(np.asarray(numbers[0]))


def checked(result: Any, inputs: Iterable[Any]) -> Any:
    """The result of arithmetic. Raises if it is data with a NaN, or data that is infinite though no input is."""
    if isinstance(result, Formula):
        return result
    if not is_sparse(result):
        result = np.asarray(result)
    if _finite(result):
        return result
    if np.isnan(result.data if is_sparse(result) else result).any():
        raise InputError(
            "the result is not a number",
            "Look for data outside a function's domain, as in log(-1) or (-1)^0.5, and for inf - inf or 0 * inf.",
        )
    if all(map(_finite, inputs)):
        raise InputError("the result is infinite", "Look for log(0), 0^-1, and numbers that overflow at 1.8e308.")
    return result


def _finite(data: Any) -> bool:
    return isinstance(data, Formula) or bool(np.isfinite(data.data if is_sparse(data) else data).all())
