"""Complex values, as pairs of real ones. Nothing beyond the language sees a complex number."""

from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from functools import wraps
from typing import Any, NoReturn, ParamSpec, TypeVar

import numpy as np

from dcsolve.checker.graph import Formula
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(eq=False)
class Complex:
    """Each part is a formula, an array or a sparse matrix. They have one shape."""

    real: Any
    imag: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    @property
    def is_data(self) -> bool:
        return not isinstance(self.real, Formula) and not isinstance(self.imag, Formula)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        """Raises the error for every function that passes a complex value to NumPy."""
        raise InputError("a complex value stands where a real one is needed", "Write real(z), imag(z) or abs(z).")


def from_data(data: Any) -> Any:
    """An array or a sparse matrix, as a pair if it is complex."""
    return Complex(data.real.copy(), data.imag.copy()) if data.dtype.kind == "c" else data


def to_data(value: Any) -> Any:
    if not isinstance(value, Complex):
        return value
    both = value.real + 1j * value.imag
    return both if is_sparse(both) else np.asarray(both)


def is_complex(thing: Any) -> bool:
    """Whether a value, an operand, a generator's block or a list of these holds a complex value."""
    if isinstance(thing, list | tuple):
        return any(map(is_complex, thing))
    holder = _holder(thing)
    return is_complex(getattr(thing, holder)) if holder else isinstance(thing, Complex)


def _holder(thing: Any) -> str | None:
    """The field in which an `Operand` or a `Block` holds its value. Neither can be imported here."""
    return "value" if hasattr(thing, "varying") else "result" if hasattr(thing, "result") else None


def part(thing: Any, which: str) -> Any:
    """The same thing, with only the `real` or the `imag` part of each value in it."""
    if isinstance(thing, list | tuple):
        return [part(item, which) for item in thing]
    if (holder := _holder(thing)) and is_dataclass(thing) and not isinstance(thing, type):
        return replace(thing, **{holder: part(getattr(thing, holder), which)})
    if isinstance(thing, Complex):
        return getattr(thing, which)
    return thing if which == "real" else thing * 0.0 if is_sparse(thing) else np.zeros(thing.shape)


def paired(real: Any, imag: Any) -> Any:
    """The inverse of `part`, for values, operands and lists."""
    if isinstance(real, list):
        return [paired(*pair) for pair in zip(real, imag, strict=True)]
    return replace(real, value=Complex(real.value, imag.value)) if _holder(real) else Complex(real, imag)


def by_parts(rule: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Extend a function that is linear in its first argument."""

    @wraps(rule)
    def extended(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if not is_complex(arguments[0]):
            return rule(*arguments, **named)
        linear: Any = rule
        return paired(*(linear(part(arguments[0], which), *arguments[1:], **named) for which in ("real", "imag")))

    return extended
