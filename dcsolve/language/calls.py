"""Calling a function of the table: its arguments are matched to its parameters, and converted as they ask."""

from inspect import Parameter
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.formats.errors import InputError, nearest
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine
from dcsolve.language.affine import Axis, Shape, Value, as_value
from dcsolve.language.functions.table import FUNCTIONS, Array, Function, Items
from dcsolve.language.operands import (
    Operand,
    Ragged,
    aligned,
    checked,
    data_of,
    item_count,
    joint_layout,
    scalar_of,
    shared_by_all,
    whole,
)

_ROUNDING = "It would make the problem discontinuous. Use binary variables; of data, a // 1 rounds down."
_COUNTING = "Write rows(A) or columns(A); rows(v) is the length of a vector."
# What to write for a function that other languages have.
ELSEWHERE = {
    "size": f"It counts axes differently in MATLAB and NumPy. {_COUNTING}",
    **dict.fromkeys(("len", "length", "shape", "numel", "nrow", "ncol"), _COUNTING),
    **dict.fromkeys(("floor", "ceil", "round", "int"), _ROUNDING),
    **dict.fromkeys(("dot", "matmul", "inner"), "Write a @ b."),
    **dict.fromkeys(("norm0", "nnz", "count_nonzero"), "Write the constraint card(x) <= k."),
    **dict.fromkeys(("enumerate", "zip"), "It can only follow the `in` of a generator."),
    **dict.fromkeys(("concatenate", "stack"), "Write hstack([a, b]) or vstack([a, b])."),
    **dict.fromkeys(("vec", "flatten", "ravel"), "Write reshape(X, -1), which goes row by row."),
    "sign": "It would make the problem discontinuous. For sign(x) * x write abs(x); of data, (a > 0) - (a < 0).",
    **dict.fromkeys(("sos1", "sos2", "implies"), "It is a whole constraint: give it an entry under subject_to."),
    "multiply": "Write a * b.",
    "transpose": "Write A.T.",
    "outer": "Write a[:, None] * b.",
    "inv": "Write 1 / x for reciprocals, and lstsq(A, b) to solve equations of data.",
    "inv_pos": "Write 1 / x, and give x a positive lower bound.",
    "quad_over_lin": "Write sum_squares(x) / y, and give y a positive lower bound.",
    "relu": "Write pos(x).",
    "ln": "Write log(x).",
    "log2": "Write log(x) / log(2).",
    "log10": "Write log(x) / log(10).",
    "tan": "Write sin(x) / cos(x).",
    "clip": "Write minimum(maximum(x, low), high).",
    "where": "With a condition c on data, write c * a + (1 - c) * b.",
}


def find_function(name: str, is_value: bool) -> Function:
    if name in FUNCTIONS:
        return FUNCTIONS[name]
    if is_value:
        raise InputError(f"`{name}` is not a function", f"Index with {name}[0], counting from 0; multiply with *.")
    meant = nearest(name, list(FUNCTIONS))
    fallback = f"Did you mean `{meant}`?" if meant else f"The functions are {', '.join(sorted(FUNCTIONS))}."
    raise InputError(f"there is no function `{name}`", ELSEWHERE.get(name, fallback))


def takes_items(function: Function) -> bool:
    return next(iter(function.parameters.values())).annotation is Items


def call_with_items(function: Function, items: list[Operand]) -> Operand:
    count = item_count(items)
    if count is None:
        return Operand(function.call([item.value for item in items]))
    return Operand(function.call([item.spread(count) for item in items], lead=1), True)


def call(function: Function, arguments: list[Operand], keywords: dict[str, Operand]) -> Operand:
    if function.name in ("max", "min") and len(arguments) > 1 and not any(one.shape for one in arguments):
        function = FUNCTIONS[f"{function.name}imum"]
    bound = _bind(function, arguments, keywords)
    arrays = {at: one for at, (parameter, one) in enumerate(bound) if parameter.annotation in (Value, Floats, Array)}
    count = item_count(arrays.values())
    if count is not None and not function.vectorised:
        raise Ragged
    values = [_converted(function, parameter, operand) for parameter, operand in bound]
    broadcasts = function.vectorised and not function.takes_lead
    layout = joint_layout(arrays.values() if broadcasts else ())
    if count is not None and broadcasts:
        for at, value in zip(arrays, aligned(list(arrays.values())), strict=True):
            values[at] = value
    elif count is not None:
        for at, operand in arrays.items():
            if operand.varying or not is_sparse(operand.value):
                values[at] = operand.spread(1)
    named = {parameter.name: value for (parameter, _), value in zip(bound, values, strict=True)}
    named = {name: named[name] for name in keywords}
    if count is not None and function.takes_lead:
        named["lead"] = 1
    elif count is not None and "axis" in function.parameters:
        named["axis"] = item_axes(named.get("axis"), layout.shape)
    result = checked(function.call(*values[: len(arguments)], **named), [values[at] for at in arrays])
    return Operand(result, count is not None, layout.widened)


def item_axes(axis: Axis, shape: Shape) -> tuple[int, ...]:
    """The axes of one item, as they count behind the axis of the items."""
    return tuple(one + 1 for one in affine.axes_of(axis, shape))


def _bind(
    function: Function, arguments: list[Operand], keywords: dict[str, Operand]
) -> list[tuple[Parameter, Operand]]:
    name, parameters, usage = function.name, function.parameters, f"Write {function.usage}."
    slots = [one for one in parameters.values() if one.kind is Parameter.POSITIONAL_OR_KEYWORD]
    rest = [one for one in parameters.values() if one.kind is Parameter.VAR_POSITIONAL]
    if len(arguments) > len(slots) and not rest:
        if name in ("max", "min"):
            usage = f"Write {name}imum(a, b) to compare entry by entry, or {name}(X, axis=0) along an axis."
        elif "axis" in parameters:
            usage += " The axis is given by name."
        raise InputError(f"{name} cannot take {len(arguments)} arguments", usage)
    bound = list(zip(slots + rest * len(arguments), arguments, strict=False))
    for keyword, operand in keywords.items():
        if keyword not in parameters or parameters[keyword] in rest:
            raise InputError(f"{name} has no argument `{keyword}`", usage)
        if parameters[keyword] in slots[: len(arguments)]:
            raise InputError(f"the argument `{keyword}` of {name} is given twice", usage)
        bound.append((parameters[keyword], operand))
    for parameter in slots[len(arguments) :]:
        if parameter.default is Parameter.empty and parameter.name not in keywords:
            raise InputError(f"{name} needs the argument `{parameter.name}`", usage)
    return bound


def _converted(function: Function, parameter: Parameter, operand: Operand) -> Any:
    kind, what = parameter.annotation, f"the argument `{parameter.name}` of {function.name}"
    if kind == Array and is_sparse(operand.value):
        return operand.value
    if kind in (Value, Array):
        return as_value(operand.value)
    if kind == Floats:
        return data_of(operand, what)
    if kind in (Axis, Shape):
        return whole_numbers(operand, what)
    number = scalar_of(shared_by_all(operand, what), what)
    return int(whole(number, what)) if kind is int else float(number)


def whole_numbers(operand: Operand, what: str) -> tuple[int, ...]:
    """A shape, or axes."""
    numbers = data_of(shared_by_all(operand, what), what)
    if numbers.ndim > 1:
        raise InputError(f"{what} has the shape {numbers.shape}", "Give one whole number, or a list of them.")
    return tuple(whole(np.ravel(numbers), what).tolist())
