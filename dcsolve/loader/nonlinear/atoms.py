"""The functions of an .nl file as expressions: each batch of calls becomes a few vector-valued atoms."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.functions.quadratic import QuadraticForms, SumSquares
from dcsolve.checker.graph import Call, Variable
from dcsolve.formats.ampl.records import Functions, NonlinearProgram
from dcsolve.formats.errors import InputError, Place
from dcsolve.language import affine
from dcsolve.language.builder import Builder, call
from dcsolve.language.functions import kinked
from dcsolve.loader.nonlinear.calls import Sums, plan
from dcsolve.loader.nonlinear.operators import operator_named
from dcsolve.loader.nonlinear.rows import Numbering, Rows, Slots, groups, keys_of
from dcsolve.loader.quadratics import dense_form, is_dense, merged_products

_REDUCTIONS = {"min": kinked.smallest, "max": kinked.largest}
SITE = "model"
"""One atom serves many rows, so every `Site` has this name for its row. Its offset is the line of the first call."""


class Translator:
    """Holds the defined variables and the calls met so far, so that equal calls are one entry of one atom."""

    def __init__(self, program: NonlinearProgram, variable: Variable, builder: Builder) -> None:
        self.path, self.builder, self.variables = program.place.path, builder, variable.size
        self.numbering, self.slots = Numbering(variable), Slots(variable.size)
        self.free_slot = variable.size + sum(len(stage.constants) for stage in program.defined)
        first = variable.size
        for stage in program.defined:
            self.slots.fill(first + np.arange(len(stage.constants)), self.rows(stage))
            first += len(stage.constants)

    def rows(self, functions: Functions, *, objective_first: bool = False) -> Rows:
        planned = plan(functions, self.free_slot, self.path)
        self.free_slot = planned.slots
        for calls in planned.calls:
            operands, lines = self._resolve(calls.operands)
            self._call(calls.operator, calls.arity, operands, np.concatenate(calls.slots), lines[:: calls.arity])
        return self._resolve(planned.functions, objective_first)[0]

    def _resolve(self, sums: Sums, objective_first: bool = False) -> tuple[Rows, Indices]:
        """The sums as affine rows, and the line of each in the file, or 0 where that is not known."""
        lines, none = np.zeros(sums.size, np.intp), np.zeros(0, np.intp)
        if sums.lines:
            rows, numbers = map(np.concatenate, zip(*sums.lines, strict=True))
            lines[rows[::-1]] = numbers[::-1]
        linear = [(none, none, np.zeros(0)), *sums.linear, *self._quadratics(sums, lines, objective_first)]
        rows, slots, weights = map(np.concatenate, zip(*linear, strict=True))
        at, values = map(np.concatenate, zip((none, np.zeros(0)), *sums.constants, strict=True))
        resolved = self.slots.combine(rows, slots, weights, scatter(at, values, sums.size), self.numbering.width)
        self._require_finite(resolved, lines, "the coefficients of this expression overflow")
        return resolved, lines

    def _require_finite(self, rows: Rows, lines: Indices, cause: str) -> None:
        faulty = ~np.isfinite(rows.offset)
        faulty[rows.matrix.rows[~np.isfinite(rows.matrix.values)]] = True
        if faulty.any():
            raise InputError(cause, "Check the model's data.", Place(self.path, int(lines[faulty.argmax()]) or None))

    def _new_slots(self, count: int) -> Indices:
        self.free_slot += count
        return np.arange(self.free_slot - count, self.free_slot)

    def _quadratics(self, sums: Sums, lines: Indices, objective_first: bool) -> list[tuple[Indices, Indices, Floats]]:
        """The products of variables as linear entries (row, slot, weight).

        A row with nothing but squares gets a slot for each square, so that it is seen to be separable. Any other row
        gets one slot for its whole quadratic form.
        """
        if not sums.products:
            return []
        rows, first, second, values = map(np.concatenate, zip(*sums.products, strict=True))
        n = self.variables
        forms = merged_products(rows, first, second, values, sums.size, n)
        self._require_finite(Rows(forms, np.zeros(sums.size)), lines, "the coefficients of this expression overflow")
        i, j = np.divmod(forms.columns, n)
        mixed = np.unique(forms.rows[i != j])
        plain = ~np.isin(forms.rows, mixed)
        squared, some, which = np.unique(i[plain], return_index=True, return_inverse=True)
        squares, wholes = self._new_slots(len(squared)), self._new_slots(len(mixed))
        if len(squared):
            operands = Rows(Sparse.selection(squared, self.numbering.width), np.zeros(len(squared)))
            self._call("square", 1, operands, squares, lines[forms.rows[plain][some]])
        own = forms.rows == 0
        dense = int(objective_first and 0 in mixed[:1] and is_dense(i[own], j[own], n))
        if dense:
            self._dense_form(i[own], j[own], forms.values[own], wholes[:1], lines[:1])
        if len(sparse := mixed[dense:]):
            self._sparse_forms(Rows(forms.take_rows(sparse), np.zeros(len(sparse))), wholes[dense:], lines[sparse])
        return [(forms.rows[plain], squares[which], forms.values[plain]), (mixed, wholes, np.ones(len(mixed)))]

    def _dense_form(self, i: Indices, j: Indices, values: Floats, slots: Indices, lines: Indices) -> None:
        self._locate("a quadratic", lines)
        x = affine.of_node(self.numbering.nodes[0])
        self.slots.fill(slots, self.numbering.rows(call(dense_form(i, j, values, self.variables), [x], (1,))))

    def _sparse_forms(self, forms: Rows, slots: Indices, lines: Indices) -> None:
        """Column `i * n + j` of a form holds the coefficient of variable i times variable j."""
        sources = self.slots.first_with("quadratic", keys_of(forms, 1), slots)
        if len(new := np.flatnonzero(sources == slots)):
            matrix = forms.matrix.take_rows(new)
            used, factors = np.unique(np.concatenate(np.divmod(matrix.columns, self.variables)), return_inverse=True)
            argument = Rows(Sparse.selection(used, self.numbering.width), np.zeros(len(used)))
            i, j = factors.reshape(2, -1)
            self._locate("a quadratic", lines[new])
            function = QuadraticForms(len(new), len(used), matrix.rows, i, j, matrix.values)
            value = call(function, [self.numbering.value(argument, used.shape)], new.shape)
            self.slots.fill(slots[new], self.numbering.rows(value))
        self.slots.copy(slots, sources)

    def _locate(self, what: str, lines: Indices) -> None:
        line = int(lines.min())
        self.builder.locate(SITE, line, f"{what} {'in' if len(lines) == 1 else 'from'} line {line}")

    def _call(self, operator: str, arity: int, operands: Rows, slots: Indices, lines: Indices) -> None:
        """Fill a slot for each call. One that repeats an earlier call shares its value."""

        def of_calls(rows: Rows, calls: Indices) -> Rows:
            return rows.take((calls[:, None] * arity + np.arange(arity)).ravel())

        sources = self.slots.first_with((operator, arity), keys_of(operands, arity), slots)
        new = np.flatnonzero(sources == slots)
        for alike in groups(self._kinds(operator, arity, of_calls(operands, new))):
            calls = new[alike]
            self._locate(operator, lines[calls])
            try:
                results = self._apply(operator, arity, of_calls(operands, calls))
            except InputError as error:
                faulty = (one for one in calls if self._fails(operator, arity, of_calls(operands, one[None])))
                error.place = Place(self.path, int(lines[next(faulty, calls[0])]))
                raise
            self._require_finite(results, lines[calls], f"`{operator}` has no finite value in this expression")
            self.slots.fill(slots[calls], results)
        self.slots.copy(slots, sources)

    def _apply(self, operator: str, arity: int, operands: Rows) -> Rows:
        count = len(operands.offset) // arity
        if operator in _REDUCTIONS:
            return self.numbering.rows(_REDUCTIONS[operator](self.numbering.value(operands, (count, arity)), axis=1))
        columns = [self.numbering.value(operands.take(rows), (count,)) for rows in affine.positions((count, arity)).T]
        return self.numbering.rows(operator_named(operator)(*columns))

    def _fails(self, operator: str, arity: int, operands: Rows) -> bool:
        try:
            self._apply(operator, arity, operands)
        except InputError:
            return True
        return False

    def _kinds(self, operator: str, arity: int, operands: Rows) -> Indices:
        """A label for each call. Calls with different labels become different atoms.

        The language recognises structure, such as a constant factor or a norm, only if all entries of an atom have it.
        """
        matrix, count = operands.matrix, len(operands.offset) // arity
        terms, calls = matrix.pattern.counts.reshape(count, arity), matrix.rows // arity
        owners = self.numbering.owners[matrix.columns]
        # A call is separable if its operands read one node, and at most one entry each. `lone` is that node,
        # or -1 for a call of constants, or -2 for any other.
        lone = np.full(count, -1)
        lone[calls] = owners
        lone[calls[lone[calls] != owners]] = -2
        lone[(terms > 1).any(axis=1)] = -2
        traits = [lone]
        if operator in ("multiply", "divide", "power", "signpow"):
            traits += [terms[:, 0] == 0, terms[:, 1] == 0]
        if operator == "multiply":
            keys = keys_of(operands, 1)
            traits.append(np.array([left == right for left, right in zip(keys[::2], keys[1::2], strict=True)], bool))
        if operator == "square":
            traits.append((lone > 0) & (operands.offset == 0))
        if operator == "sqrt":
            traits.append(self._squares_added(operands, owners))
        return np.unique(np.column_stack(traits), axis=0, return_inverse=True)[1].ravel()

    def _squares_added(self, rows: Rows, owners: Indices) -> Indices:
        """For a row that is a sum of squares, whose root is therefore a norm, the number of squares. Else 0."""
        numbers, which = np.unique(owners, return_inverse=True)
        nodes = [self.numbering.nodes[number] for number in numbers]
        is_square = np.array([isinstance(n, Call) and isinstance(n.function, SumSquares) for n in nodes], bool)
        counts = np.where(rows.offset == 0, rows.matrix.pattern.counts, 0)
        counts[rows.matrix.rows[~is_square[which] | (rows.matrix.values < 0)]] = 0
        return counts
