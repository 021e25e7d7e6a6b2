"""Calling a function of the table: its arguments are matched to its parameters, and converted as they ask."""

from dataclasses import replace
from inspect import Parameter
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine, syntax
from dcsolve.language.affine import Axis, Shape, Value, as_value
from dcsolve.language.complex_values import by_parts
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
from dcsolve.language.suggestions import remedy_for


def find_function(name: str, is_value: bool) -> Function:
    if name in FUNCTIONS:
        return FUNCTIONS[name]
    if is_value:
        raise InputError(f"`{name}` is not a function", f"Index with {name}[0], counting from 0; multiply with *.")
    raise InputError(f"there is no function `{name}`", remedy_for(name))


def without_overflow(tree: syntax.Call) -> syntax.Call:
    """Read `log(normcdf(x))` and `log(sum(exp(x)))` as one call.

    `fused.py` does so for formulas, but data is computed at once, and would overflow first.
    """
    match tree:
        case syntax.Call(name="log", arguments=[syntax.Call(name="normcdf") as inner]) if not tree.keywords:
            return replace(tree, name="log_normcdf", arguments=inner.arguments, keywords=inner.keywords)
        case syntax.Call(
            name="log", arguments=[syntax.Call(name="sum", arguments=[syntax.Call(name="exp") as powers]) as inner]
        ) if not (tree.keywords or powers.keywords):
            return replace(tree, name="log_sum_exp", arguments=powers.arguments, keywords=inner.keywords)
    return tree


def takes_items(function: Function) -> bool:
    return next(iter(function.parameters.values())).annotation is Items


@by_parts
def call_with_items(items: list[Operand], function: Function) -> Operand:
    count = item_count(items)
    if count is None:
        return Operand(function.call([item.value for item in items]))
    return Operand(function.call([item.spread(count) for item in items], lead=1), True)


def call(function: Function, arguments: list[Operand], keywords: dict[str, Operand]) -> Operand:
    if function.name in ("max", "min") and len(arguments) > 1 and not any(one.shape for one in arguments):
        function = FUNCTIONS[f"{function.name}imum"]
    bound = bind(function, arguments, keywords)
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
    """The given axes of one item, as axes of the array whose first axis runs over the items."""
    return tuple(one + 1 for one in affine.axes_of(axis, shape))


def bind(function: Function, arguments: list[Operand], keywords: dict[str, Operand]) -> list[tuple[Parameter, Operand]]:
    """Each argument with its parameter."""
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
    """The operand as a shape, or as axes."""
    numbers = data_of(shared_by_all(operand, what), what)
    if numbers.ndim > 1:
        raise InputError(f"{what} has the shape {numbers.shape}", "Give one whole number, or a list of them.")
    return tuple(whole(np.ravel(numbers), what).tolist())
