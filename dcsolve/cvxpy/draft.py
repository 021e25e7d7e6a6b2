"""The names, data and definitions of a problem file that is being written."""

import keyword
import re
from collections import Counter
from hashlib import sha256
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from dcsolve.cvxpy.terms import Shape, Term, number
from dcsolve.formats.data_files.arrays import number_type
from dcsolve.formats.errors import InputError

LONGEST_OPERAND = 300
"""Longer text gets a name under `define`. That limits the nesting, and the copying of shared subexpressions."""


class Names:
    """Hands out names that are valid and distinct."""

    def __init__(self, reserved: tuple[str, ...] = ()) -> None:
        self._taken, self._tried = set(reserved), Counter[str]()

    def new(self, wanted: str) -> str:
        name = stem = re.sub(r"\W+|^(?=\d)", "_", wanted, flags=re.ASCII).rstrip("_") or "x"
        while name in self._taken:
            self._tried[stem] += 1
            name = f"{stem}_{self._tried[stem]}"
        self._taken.add(name)
        return name


class Draft:
    def __init__(self) -> None:
        self.names = Names((*keyword.kwlist, "inf", "pi", "true", "false", "null"))
        self.data: dict[str, Any] = {}
        self.define: dict[str, str] = {}
        self.domains: dict[str, None] = {}
        """The constraints that CVXPY's atoms imply and the language's functions do not."""
        self.frozen: dict[int, Any] = {}
        """By id, the parameters whose values are built into the translation, so that no data entry can change them."""
        self.tested_for_symmetry: list[Any] = []
        """The matrices that have a row for their symmetry or none, depending on the values of their parameters."""
        self._defined: dict[str, str] = {}
        self._arrays: dict[tuple[Shape, bytes], Term] = {}

    def constant(self, value: Any, name: str | None = None) -> Term:
        """A term for a constant. A real number with no name is written out, and anything else goes under `data`."""
        value = entry_of(value)
        if not value.ndim and name is None and not np.iscomplexobj(value):
            return number(float(value))
        if name is None and not issparse(value):  # CVXPY wraps an array anew each time it is used
            key = value.shape, sha256(value.tobytes()).digest()
            if key not in self._arrays:
                self._arrays[key] = self.constant(value, f"d{len(self.data) + 1}")
            return self._arrays[key]
        name = self.names.new(name or f"d{len(self.data) + 1}")
        self.data[name] = value if value.ndim else value.item()
        return Term(name, value.shape)

    def numbers(self, expression: Any, purpose: str) -> Any:
        """The present value of a CVXPY expression that the translation itself depends on."""
        if expression.variables():
            raise InputError(f"{purpose} must not depend on variables", "Make it a constant or a parameter.")
        self.freeze(expression)
        return dense(expression.value)

    def freeze(self, expression: Any) -> None:
        self.frozen.update((parameter.id, parameter) for parameter in expression.parameters())

    def operand(self, term: Term) -> Term:
        if len(term.text) <= LONGEST_OPERAND:
            return term
        if term.text not in self._defined:
            self._defined[term.text] = name = self.names.new(f"e{len(self.define) + 1}")
            self.define[name] = term.text
        return Term(self._defined[term.text], term.shape)

    def gather(self, parts: list[Term], places: Any) -> Term:
        """The entries at `places`, which count from 1 through all the parts in row-major order. Place 0 is a zero."""
        places = np.asarray(places).astype(np.intp)
        if not places.all():
            parts, places = [*parts, Term("zeros(1)", (1,))], np.where(places, places, sum(p.size for p in parts) + 1)
        flat = [part.flat() for part in parts]
        size = sum(part.size for part in parts)
        whole = flat[0] if len(flat) == 1 else Term(f"hstack([{', '.join(part.text for part in flat)}])", (size,))
        if places.size == size and (places.ravel() == np.arange(1, size + 1)).all():
            return (parts[0] if len(parts) == 1 else whole).reshaped(places.shape)
        index = self.constant(places.ravel() - 1 if places.ndim else places - 1)
        return Term(f"{whole}[{index.text}]", index.shape).reshaped(places.shape)


def entry_of(value: Any) -> Any:
    value = csr_array(value, dtype=number_type(value)) if issparse(value) and value.ndim == 2 else dense(value)
    if np.isnan(value.data if issparse(value) else value).any():
        raise InputError("a constant of the model is not a number", "Look for NaN in its data and parameters.")
    return value


def dense(value: Any) -> Any:
    return np.asarray(value.toarray() if issparse(value) else value, dtype=number_type(value))


def numbered(shape: Shape, first: int = 1) -> Any:
    """An array of this shape that numbers its entries in row-major order, as `gather` counts them."""
    return first + np.arange(np.prod(shape, dtype=int), dtype=float).reshape(shape)
