"""What the operators and functions of the language do with complex values."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from dcsolve.checker.graph import Formula
from dcsolve.formats.errors import InputError
from dcsolve.language import affine, calls, operators
from dcsolve.language.affine import Value, as_value
from dcsolve.language.complex_values import Complex, from_data, is_complex, paired, part, to_data
from dcsolve.language.functions import FUNCTIONS
from dcsolve.language.functions.table import Function
from dcsolve.language.operands import Operand, Ragged, aligned, checked, item_count, joint_layout

Binary = Callable[[Operand, Operand], Operand]

HIGHEST_POWER = 64
_LINEAR = {"sum", "mean", "diff", "cumsum", "reshape", "diag", "trace"}
_BILINEAR = {"outer", "kron", "convolve"}
_OF_MODULUS = {"norm1", "norm_inf", "norm", "card", "capped_l1", "mcp", "scad", "huber"}
_OF_DATA = {"log", "log2", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_OF_SPECTRUM = {"lambda_sum_largest", "sigma_sum_largest", "norm_nuc", "log_det", "rank"}
"""The real form of a matrix has each eigenvalue and singular value twice, so these are half of what it gives."""


def _number(value: float) -> Operand:
    return Operand(np.array(value))


def _sum(*terms: Operand) -> Operand:
    return operators.add(terms, joint_layout(terms))


def _parts(z: Operand) -> tuple[Operand, Operand]:
    return part(z, "real"), part(z, "imag")


def _apply(name: str, *arguments: Operand, **keywords: Operand) -> Operand:
    return call(FUNCTIONS[name], list(arguments), keywords)


def _bilinear(rule: Binary, left: Operand, right: Operand) -> Operand:
    (a, b), (c, d) = _parts(left), _parts(right)
    if not is_complex(left):
        return paired(rule(a, c), rule(a, d))
    if not is_complex(right):
        return paired(rule(a, c), rule(b, c))
    return paired(_sum(rule(a, c), operators.negative(rule(b, d))), _sum(rule(a, d), rule(b, c)))


def _conjugate(z: Operand) -> Operand:
    return paired(part(z, "real"), operators.negative(part(z, "imag")))


def modulus(z: Operand) -> Operand:
    return replace(z, value=FUNCTIONS["norm2"].call(side_by_side(z).value, axis=-1))


def side_by_side(z: Operand) -> Operand:
    """The two parts along a new last axis."""
    both = affine.stack([as_value(z.value.real), as_value(z.value.imag)], len(z.value.shape))
    return replace(z, value=both)


def real_form(z: Operand) -> Operand:
    """The real matrix [[A, -B], [B, A]] that acts as A + iB does. Anything real stays as it is."""
    if not is_complex(z):
        return z
    if z.varying:
        raise Ragged
    if len(z.shape) != 2:
        raise InputError(f"a matrix is needed here, not the shape {z.shape}", "diag(v) makes one of a vector.")
    a, b = as_value(z.value.real), as_value(z.value.imag)
    rows: list[Value] = [affine.concatenate(row, 1) for row in ([a, affine.negative(b)], [b, a])]
    return Operand(affine.concatenate(rows))


def product(operator: str, left: Operand, right: Operand) -> Operand:
    rule = operators.PRODUCTS[operator]
    if operator in ("//", "%") or not is_complex([left, right]):
        return rule(left, right)
    if operator == "/" and is_complex(right):
        length = modulus(right)
        return product("/", product("*", left, product("/", _conjugate(right), length)), length)
    return _bilinear(rule, left, right)


def power(base: Operand, exponent: Operand) -> Operand:
    if not is_complex([base, exponent]):
        return operators.power(base, exponent)
    if _is_data(base) and _is_data(exponent):
        return _by_numpy(np.power, base, exponent)
    if not is_complex(base):
        return _apply("exp", product("*", _apply("log", base), exponent))
    p = exponent.value
    if not (isinstance(p, np.ndarray) and not p.ndim and p % 1 == 0 and 0 < abs(p) <= HIGHEST_POWER):
        raise InputError(
            f"a complex unknown takes one whole exponent, from 1 to {HIGHEST_POWER} in size",
            "For the modulus, write abs(z)^p.",
        )
    value = reduce(lambda total, factor: product("*", total, factor), [base] * abs(int(p)))
    return value if p > 0 else product("/", _number(1.0), value)


def _is_data(z: Operand) -> bool:
    return z.value.is_data if isinstance(z.value, Complex) else not isinstance(z.value, Formula)


def _by_numpy(rule: Callable[..., Any], *operands: Operand) -> Operand:
    layout = joint_layout(operands)
    values = [
        to_data(Complex(*pair))
        for pair in zip(*(aligned(part(operands, one)) for one in ("real", "imag")), strict=True)
    ]
    return Operand(from_data(checked(rule(*values), values)), item_count(operands) is not None, layout.widened)


def call(function: Function, arguments: list[Operand], keywords: dict[str, Operand]) -> Operand:
    if not is_complex([*arguments, *keywords.values()]):
        return calls.call(function, arguments, keywords)
    bound = {parameter.name: operand for parameter, operand in calls.bind(function, arguments, keywords)}
    name, (z, *others) = function.name, [bound[key] for key in function.parameters if key in bound]
    rest = {key: operand for key, operand in bound.items() if key != next(iter(function.parameters))}
    if name in _LINEAR:
        return paired(*(calls.call(function, [one], rest) for one in _parts(z)))
    if name in _BILINEAR:
        return _bilinear(lambda left, right: calls.call(function, [left, right], {}), z, others[0])
    if name == "norm" and ("p" not in rest or np.array_equal(to_data(rest["p"].value), 2)):
        name, rest = "norm2", {key: operand for key, operand in rest.items() if key != "p"}
    if name in _OF_MODULUS and is_complex(z):
        return calls.call(function, [modulus(z)], rest)
    if name in _OF_SPECTRUM:
        doubled = {key: operators.multiply(_number(2.0), operand) for key, operand in rest.items()}
        return operators.multiply(_number(0.5), calls.call(function, [real_form(z)], doubled))
    if name in _OF_DATA and _is_data(z):
        return _by_numpy(getattr(np, name), z)
    match name:
        case "lambda_max" | "sigma_max":  # as the mean of a pair, which is no tie
            return _apply(name.replace("max", "sum_largest"), z, _number(1.0))
        case "lambda_min":
            return operators.negative(_apply("lambda_max", operators.negative(z)))
        case "real" | "imag":
            return part(z, name)
        case "conj":
            return _conjugate(z)
        case "abs":
            return modulus(z)
        case "rows" | "columns":
            return calls.call(function, [part(z, "real")], {})
        case "sum_squares" if is_complex(z):
            return _sum(*(calls.call(function, [one], rest) for one in _parts(z)))
        case "norm2" if is_complex(z):
            return _apply("sqrt", _apply("sum_squares", z, **rest))
        case "exp":
            x, y = _parts(z)
            return product("*", _apply("exp", x), paired(_apply("cos", y), _apply("sin", y)))
        case "square" | "power":
            return power(z, others[0] if others else _number(2.0))
        case "where" if not is_complex(z):
            return paired(*(calls.call(function, [z, *part(others, one)], {}) for one in ("real", "imag")))
        case "quad_form":
            return _hermitian_form(z, others[0])
        case "matrix_frac" if 0 < len(z.shape) < 3 and len(others[0].shape) == 2 and not item_count([z, *others]):
            return calls.call(function, [_stacked(z), real_form(paired(*_parts(others[0])))], {})
        case "lstsq" if len(z.shape) == 2 and 0 < len(others[0].shape) < 3 and not item_count([z, *others]):
            # A real matrix has a real form too.
            solution = calls.call(function, [real_form(paired(*_parts(z))), _stacked(others[0])], {}).value
            return Operand(Complex(*np.split(solution, 2)))
    raise InputError(f"{name} cannot take a complex argument here", "Give it real(z), imag(z) or abs(z).")


def _stacked(z: Operand) -> Operand:
    return Operand(affine.concatenate([as_value(one.value) for one in _parts(z)]))


def _hermitian_form(x: Operand, matrix: Operand) -> Operand:
    """The real part of x^H Q x, which is all of it if Q is Hermitian."""
    if item_count([x, matrix]):
        raise Ragged
    flat = _stacked(_apply("reshape", x, _number(-1.0)))
    return calls.call(FUNCTIONS["quad_form"], [flat, real_form(paired(*_parts(matrix)))], {})
