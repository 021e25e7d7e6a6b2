"""Long sums written term by term, as programs write them: `3*x[0] - 2*x[1]*y + ...` becomes one block."""

from collections.abc import Callable
from math import isfinite

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.summation import exact_sum, gathered
from dcsolve.checker.functions.quadratic import QuadraticForms
from dcsolve.checker.graph import Edge, Variable
from dcsolve.checker.maps import MatrixProduct
from dcsolve.language import affine, syntax
from dcsolve.language.affine import Value
from dcsolve.language.builder import call, linear
from dcsolve.language.syntax import Syntax

LONG_SUM = 64


def _is_square_of_entry(tree: syntax.Power) -> bool:
    squared = isinstance(tree.exponent, syntax.Number) and tree.exponent.value == 2
    return squared and isinstance(tree.base, syntax.Name | syntax.Subscript)


class Monomials:
    """Collects the terms that are a number times at most two entries of variables."""

    def __init__(self, find: Callable[[str], Variable | np.ndarray | None]) -> None:
        self._find = find
        self._found: dict[str, Variable | np.ndarray | None] = {}
        self._starts: dict[Variable, int] = {}
        self._entries: dict[Variable, Indices] = {}
        """The entry at each row-major place. Two places of a symmetric variable share one."""
        self._width = 0
        self._weights: tuple[list[float], ...] = [], [], []
        self._places: tuple[list[int], ...] = [], [], []

    def take(self, term: Syntax, sign: int) -> bool:
        """Collect the term if it has that form, and say so.

        Other terms, and all errors, are left to the interpreter.
        """
        places: list[int] = []
        weight = self._factor(term, places)
        if weight is None or len(places) > 2 or not isfinite(weight):
            return False
        self._weights[len(places)].append(sign * weight)
        self._places[len(places)].extend(places)
        return True

    def _factor(self, tree: Syntax, places: list[int]) -> float | None:
        if isinstance(tree, syntax.Number):
            return tree.value
        if isinstance(tree, syntax.Name):
            return self._entry(tree.name, [], places)
        if isinstance(tree, syntax.Subscript) and isinstance(tree.operand, syntax.Name):
            return self._entry(tree.operand.name, tree.keys, places)
        if isinstance(tree, syntax.Product) and tree.operators.count("*") == len(tree.operators):
            weight, factors = 1.0, tree.operands
        elif isinstance(tree, syntax.Sum) and len(tree.terms) == 1:
            weight, factors = float(tree.signs[0]), tree.terms
        elif isinstance(tree, syntax.Power) and _is_square_of_entry(tree):
            weight, factors = 1.0, [tree.base] * 2
        else:
            return None
        for factor in factors:
            if (part := self._factor(factor, places)) is None:
                return None
            weight *= part
        return weight

    def _entry(self, name: str, keys: list[Syntax], places: list[int]) -> float | None:
        if name not in self._found:
            self._found[name] = self._find(name)
        array = self._found[name]
        if array is None or len(keys) != len(array.shape):
            return None
        place = 0
        for key, length in zip(keys, array.shape, strict=True):
            if not (isinstance(key, syntax.Number) and key.value.is_integer() and 0 <= key.value < length):
                return None
            place = place * length + int(key.value)
        if not isinstance(array, Variable):
            return float(array.flat[place])
        if array not in self._starts:
            self._starts[array], self._entries[array] = self._width, array.entries.ravel()
            self._width += array.size
        places.append(self._starts[array] + self._entries[array][place])
        return 1.0

    def parts(self) -> list[Value]:
        """Scalars whose sum is that of the terms taken."""
        parts: list[Value] = []
        if self._weights[0]:
            parts.append(exact_sum(list(np.array(self._weights[0])[:, None])).reshape(()))
        if self._weights[1]:
            columns = np.array(self._places[1])
            row = gathered(np.zeros_like(columns), columns, np.array(self._weights[1]), (1, self._width))
            parts.append(affine.reshape(self._times_variables(row), ()))
        if self._weights[2]:
            i, j = np.sort(np.reshape(self._places[2], (-1, 2))).T
            form = gathered(i, j, np.array(self._weights[2]), (self._width, self._width)).pruned()
            if len(form.values):
                affine.require_finite(form.values)
                used, ends = np.unique(np.concatenate([form.rows, form.columns]), return_inverse=True)
                i, j = ends.reshape(2, -1)
                function = QuadraticForms(1, len(used), np.zeros_like(i), i, j, form.values)
                parts.append(call(function, [self._times_variables(Sparse.selection(used, self._width))], ()))
        return parts

    def _times_variables(self, matrix: Sparse) -> Value:
        """The product with the variables laid end to end, for a matrix whose columns increase from entry to entry."""
        height = matrix.shape[0]
        cuts = np.searchsorted(matrix.columns, [*self._starts.values(), self._width]).tolist()
        edges: list[Edge] = []
        for (variable, start), low, high in zip(self._starts.items(), cuts, cuts[1:], strict=False):
            if low < high:
                entries = matrix.rows[low:high], matrix.columns[low:high] - start, matrix.values[low:high]
                edges.append((variable, MatrixProduct(Sparse.from_entries(*entries, (height, variable.size)))))
        return linear((height,), edges)
