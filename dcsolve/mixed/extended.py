"""A statement's extended form: linear rows over its inputs and a column for each nonlinear term and argument.

It is built from arrays of doubles, for any size and any function, and proves nothing. The tree's factorable form, in
`checker/bound/`, is exact instead, and only for small models.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.forms import Forms
from dcsolve.checker.functions.base import Elementwise
from dcsolve.checker.functions.powers import Power
from dcsolve.checker.graph import Call, Formula, Node, Variable, in_order
from dcsolve.checker.statement import Statement
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.mixed.gaps import Gaps
from dcsolve.mixed.quadratics import Monomials, convex_parts
from dcsolve.mixed.terms.base import Term
from dcsolve.mixed.terms.counts import Counts
from dcsolve.mixed.terms.curves import Curves
from dcsolve.mixed.terms.maxima import KthLargest, Maxima, without_differences
from dcsolve.mixed.terms.others import Others
from dcsolve.mixed.terms.products import Products
from dcsolve.mixed.terms.sums import Sums
from dcsolve.model.discrete.registry import discrete_constraints

MOST_MONOMIALS = 200_000
"""A product of sums that would multiply out to more is a product of two new columns."""
CANCELLING = 1e3
"""A factor also gets a column if its constant is this many times its greatest value: else it would lose digits."""


class ExtendedForm:
    """Minimise `objective` with `rows <= 0`, or `== 0` where `equality` holds, under `discrete` and `terms`."""

    def __init__(self, statement: Statement) -> None:
        self.statement, self.width = statement, statement.size
        self.is_binary = statement.domains.integer & (statement.lower >= 0) & (statement.upper <= 1)
        self.terms: list[Term] = []
        self._monomials = Monomials()
        self._values: dict[Node, Forms] = {
            variable: Forms.of(np.arange(span.start, span.stop)) for variable, span in statement.spans.items()
        }
        self._known: dict[Any, int] = {}
        """The columns so far: of a sum by its entries, of a square by its base, and of a product by its factors."""
        self._sums_of_largest: dict[Any, dict[int, Indices]] = {}
        self._differences: list[tuple[Indices, Indices, Indices]] = []
        """Triples of columns: the sum of the k largest, that of the k - 1 largest, and the k-th largest."""
        plain = [pair for pair in statement.row_spans() if not (pair[0].implication or pair[0].limits_nonzeros)]
        goal = self._forms_of(statement.objective) if statement.objective else Forms.constant(np.zeros(1))
        self.objective = -goal if statement.maximize else goal
        self.outputs: Indices = np.concatenate([[], *(np.arange(s.start, s.stop) for _, s in plain)]).astype(np.intp)
        """For each of the first rows, its number among the statement's outputs."""
        rows = [self._forms_of(block.formula) for block, _ in plain]
        self.discrete = discrete_constraints(statement, self._forms_of)
        self.own_rows, self.own_equality = Forms.stack(rows), statement.equality[self.outputs]
        self.gaps = Gaps.among(self.own_rows, self.own_equality, self.terms, self.width)
        if len(self.gaps.rows):
            self.discrete.append(self.gaps)
            is_replaced = np.bincount(self.gaps.rows, minlength=len(self.outputs)) > 0
            self.own_rows = (self.own_rows * np.where(is_replaced, 0.0, 1.0)).merged()
        sums = [term.forms - Forms.of(term.columns) for term in self.terms if isinstance(term, Sums)]
        self.rows = Forms.stack([self.own_rows, *sums])
        self.equality = np.append(self.own_equality, np.ones(len(self.rows) - len(self.outputs), bool))

    @property
    def product_count(self) -> int:
        return sum(len(term.columns) for term in self.terms if isinstance(term, Products))

    def completed(self, x: Floats) -> Floats:
        """The values of all columns, given those of the inputs."""
        v = np.append(x, np.zeros(self.width - len(x)))
        for term in self.terms:
            v[term.columns] = term.value(v)
        return v

    def quadratic_objective(self) -> tuple[Any, Floats] | None:
        """The objective's Hessian in the inputs, as SciPy's CSR, and its gradient at zero. None unless it is
        quadratic."""
        from scipy.sparse import csr_array

        statement, size = self.statement, self.statement.size
        if statement.objective is None:
            return None
        goal = self._polynomial(statement.objective.node).merged()
        plain, (_, left, right, weights) = self._monomials.separated(-goal if statement.maximize else goal)
        columns = Forms.of(np.arange(self.width))
        for term in self.terms:
            if isinstance(term, Sums):
                columns += (term.forms - Forms.of(term.columns)).summed(term.columns, self.width)
        first, second, lines = (columns.merged()[own] for own in (left, right, plain.columns))
        if not len(left) or any((own.columns >= size).any() for own in (first, second, lines)):
            return None
        a, b = (csr_array((own.values, (own.rows, own.columns)), (len(own), size)) for own in (weights * first, second))
        slopes = a.T @ second.constants + b.T @ (weights * first.constants)
        return (a.T @ b + b.T @ a).tocsr(), slopes + scatter(lines.columns, (plain.values * lines).values, size)

    def _forms_of(self, formula: Formula) -> Forms:
        for node in in_order([formula.node]):
            if isinstance(node, Call) and node not in self._values:
                self._values[node] = self._call(node)
        return self._linear(formula.node)

    def _polynomial(self, node: Node) -> Forms:
        """The node as affine forms in columns and monomials."""
        if isinstance(node, Variable | Call):
            return self._values[node]
        total = Forms.constant(constant_terms(node))
        for source, (rows, entries, weights) in coefficients(node, np.arange(node.size)).items():
            total += (weights * self._values[source][entries]).summed(rows, node.size)
        return total.merged()

    def _linear(self, node: Node) -> Forms:
        """The node as affine forms in columns. Each entry's quadratic part is taken whole, so its spelling does not
        matter."""
        forms = self._polynomial(node).merged()
        plain, (rows, left, right, weights) = self._monomials.separated(forms)
        for columns in self._differences:
            plain = without_differences(plain, *columns)
        if not len(rows):
            return plain
        (rows, left, right, weights), blocks = convex_parts(rows, left, right, weights)
        bases = self._columns(Forms.stack([block.roots for block in blocks]))
        rows = np.concatenate([rows, *(np.full(len(block.roots), block.row) for block in blocks)])
        weights = np.concatenate([weights, *(block.sign * block.weights for block in blocks)])
        products = self._products(np.append(left, bases), np.append(right, bases))
        plain += Forms(rows, products, weights, np.zeros(len(plain)))
        for block in blocks:
            if block.rest:
                rest = block.sign * self._added(Others(self._new(1), [block.columns], block.rest))
                plain += rest.summed(np.array([block.row]), len(plain))
        return plain.merged()

    def _call(self, node: Call) -> Forms:
        function: Any = node.function
        arguments = [self._linear(argument) for argument in node.arguments]
        if function.name in _PRODUCTS:
            outputs, first, second, weights = _PRODUCTS[function.name](function)
            arguments = [self._with_columns(argument, self._cancels(argument)) for argument in arguments]
            if function.name == "sum_squares":
                arguments = [self._short(arguments[0])]
            elif arguments[0].counts[first] @ arguments[-1].counts[second] > MOST_MONOMIALS:
                arguments = [self._short(argument) for argument in arguments]
            return (weights * self._monomials.product(arguments[0][first], arguments[-1][second])).summed(
                outputs, node.size
            )
        if function.name == "abs":
            pieces = Forms.stack([arguments[0], -arguments[0]])[np.arange(2 * node.size).reshape(2, -1).T]
            return self._added(Maxima(self._new(node.size), pieces, 2, 1, is_absolute=True))
        if function.name == "largest":
            return self._largest(arguments[0], function.width, function.k)
        columns = [self._columns(argument) for argument in arguments]
        if function.name == "nonzero":
            return self._added(Counts(self._new(node.size), columns[0]))
        if isinstance(function, Elementwise):
            return self._added(Curves(self._new(node.size), columns[0], function))
        return self._added(Others(self._new(node.size), columns, function))

    def _largest(self, pieces: Forms, width: int, k: int) -> Forms:
        key, count = (width, *(own.tobytes() for own in vars(pieces).values())), len(pieces) // width
        sums = self._sums_of_largest.setdefault(key, {})
        if k not in sums:
            sums[k] = self._added(Maxima(self._new(count), pieces, width, k)).columns
            for rank in (k, k + 1):
                if rank in sums and rank - 1 in sums:
                    own = self._added(KthLargest(self._new(count), pieces, width, rank)).columns
                    self._differences.append((sums[rank], sums[rank - 1], own))
        return Forms.of(sums[k])

    def _new(self, count: int) -> Indices:
        self.width += count
        return np.arange(self.width - count, self.width)

    def _added(self, term: Term) -> Forms:
        self.terms.append(term)
        return Forms.of(term.columns)

    def _cancels(self, forms: Forms) -> Mask:
        statement, extra = self.statement, np.full(self.width - self.statement.size, np.inf)
        ends = forms.interval(np.append(statement.lower, -extra), np.append(statement.upper, extra))
        return np.abs(forms.constants) > CANCELLING * np.abs(ends).max(axis=0)

    def _short(self, forms: Forms) -> Forms:
        return self._with_columns(forms, forms.counts > 1)

    def _with_columns(self, forms: Forms, which: Mask) -> Forms:
        """The same forms, with a column in place of each that `which` marks."""
        columns = Forms.of(self._columns(forms[which])).summed(np.flatnonzero(which), len(forms))
        return (forms * (~which).astype(float) + columns).merged()

    def _columns(self, forms: Forms) -> Indices:
        """For each form, a column that equals it. The forms' entries must be sorted."""
        ends = forms.counts.cumsum().tolist()
        entries = list(zip(forms.columns.tolist(), forms.values.tolist(), strict=True))
        keys = [(c, *entries[a:b]) for c, a, b in zip(forms.constants.tolist(), [0, *ends], ends, strict=False)]
        self._known.update((key, key[1][0]) for key in keys if len(key) == 2 and key[0] == 0 and key[1][1] == 1)
        return self._found(keys, lambda columns, which: Sums(columns, forms[which]))

    def _products(self, left: Indices, right: Indices) -> Indices:
        others = left != right
        is_square = ~others & ~np.isin(left, np.flatnonzero(self.is_binary))  # a binary is its own square
        columns, squares, pairs = left.copy(), left[is_square], (left[others], right[others])
        columns[is_square] = self._found(
            squares.tolist(), lambda own, which: Curves(own, squares[which], Power(len(own), np.array(2.0)), True)
        )
        keys = list(zip(*map(np.ndarray.tolist, pairs), strict=True))
        columns[others] = self._found(keys, lambda own, which: Products(own, pairs[0][which], pairs[1][which]))
        return columns

    def _found(self, keys: list[Any], make: Callable[[Indices, Indices], Term]) -> Indices:
        """The column of each key. `make` is given the new columns, and the places of their keys."""
        if new := {key: place for place, key in enumerate(keys) if key not in self._known}:
            columns = self._new(len(new))
            self._known.update(zip(new, columns.tolist(), strict=True))
            self.terms.append(make(columns, np.array(list(new.values()))))
        return np.array([self._known[key] for key in keys], np.intp)


def _each(count: int, width: int) -> tuple[Indices, Indices, Indices, Floats]:
    entries = np.arange(count * width)
    return entries // width, entries, entries, np.ones(len(entries))


def _matmul(f: Any) -> tuple[Indices, Indices, Indices, Floats]:
    stack, row, inner, column = np.indices((f.count, f.height, f.inner, f.width)).reshape(4, -1)
    line = stack * f.height + row
    return (
        line * f.width + column,
        line * f.inner + inner,
        (stack * f.inner + inner) * f.width + column,
        np.ones(len(row)),
    )


def _quad_form(f: Any) -> tuple[Indices, Indices, Indices, Floats]:
    first, second = f.matrix.nonzero()
    return np.zeros_like(first), first, second, f.matrix[first, second]


_PRODUCTS: dict[str, Callable[[Any], tuple[Indices, Indices, Indices, Floats]]] = {
    "sum_squares": lambda f: _each(f.size, f.width),
    "multiply": lambda f: _each(f.size, 1),
    "matmul": _matmul,
    "quadratic_forms": lambda f: (f.k, f.i, f.j, f.v),
    "quad_form": _quad_form,
}
"""For each product in a quadratic function: its output, its entries of the first and last argument, and its weight."""
