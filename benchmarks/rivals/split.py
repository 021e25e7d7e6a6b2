"""A problem in the paper's form: each function is u - psi, where u = phi + zeta and psi are convex."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import dense, sparse
from dcsolve.checker.convexity import Convexity
from dcsolve.checker.graph import Formula
from dcsolve.checker.statement import Rows, Statement
from dcsolve.expression import affine
from dcsolve.expression.affine import Value
from dcsolve.expression.graph import Atom, Expression
from dcsolve.expression.problem import Constraint, Problem
from dcsolve.formats.errors import InputError
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.selection import nearly_active, select_pieces
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program

MOST_TUPLES = 1_000
"""At one point, as in the product's Algorithm 5.1."""


class Split:
    """`convex` and `psi` have the objective's part first, then one for each row. An equality is two rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.program = problem, Program.of(problem)
        if self.program.binary.any():
            raise InputError("the rival methods take no binary variables", "Use dcsolve's own methods.")
        self.x = affine.concatenate([affine.of_node(v, (v.size,)) for v in problem.variables])
        objective = np.zeros(()) if problem.objective is None else problem.objective
        parts = [affine.flatten(affine.negative(objective) if problem.maximize else objective)]
        for constraint in problem.constraints:
            rows = affine.flatten(constraint.expression)
            parts += [rows, affine.negative(affine.take(rows, np.flatnonzero(constraint.equality)))]
        whole = affine.as_expression(affine.concatenate(parts))
        self.rows = whole.size - 1
        self.psi = affine.negative(self._concave_terms(whole))
        self.convex = affine.add(whole, self.psi)
        # As rows -psi <= 0, every kink of psi is one whose piece the product chooses.
        self._pieces = Model(self.program_of(np.zeros(()), [affine.negative(self.psi)]))

    def program_of(self, objective: Value, rows: Sequence[Value], further: Sequence = ()) -> Program:
        """Minimise the objective within X, subject to rows <= 0. `further` are variables besides the problem's."""
        constraints = [
            Constraint(f"c{k}", affine.as_expression(row), np.zeros(row.size, bool)) for k, row in enumerate(rows)
        ]
        changes = {"objective": affine.as_expression(objective), "constraints": constraints, "maximize": False}
        variables = [*self.problem.variables, *further]
        return Program.of(replace(self.problem, variables=variables, cardinalities=[], defined={}, **changes))

    def _shape(self, atom: Atom) -> Floats:
        """For each output of an atom: 1 if the checker proves it convex, -1 if concave, else 0."""
        statement = self.problem.statement
        call = statement.sites[atom.site]
        rows = Rows("call", Formula((call.size,), call), np.zeros(call.size, bool))
        convexity = Convexity(Statement(statement.variables, None, constraints=[rows], has_domain_rows=True))
        wanted = np.arange(call.size + 1) > 0
        return np.where(convexity.convex(wanted), 1.0, -1.0 * convexity.convex(wanted, -1))[1:]

    def _concave_terms(self, whole: Expression) -> Value:
        terms = {}
        for atom, matrix in whole.terms.items():
            if isinstance(atom, Atom):
                entries = sparse(matrix)
                shape = self._shape(atom)[entries.columns]
                if not shape.all():
                    raise InputError(
                        f"`{atom.site.text}` in {atom.site.row} is neither convex nor concave",
                        "The rival methods need it written as a difference of convex terms.",
                    )
                terms[atom] = entries.kept(shape * entries.values < 0)
        return affine.from_terms(whole.shape, terms, np.zeros(whole.size))

    def tangents(self, point: Floats, epsilon: float | None = None) -> Iterator[Value]:
        """The tangent of psi on an active tuple of pieces; then, given epsilon, on each other nearly active one."""
        model = self._pieces
        evaluation = model.evaluate(point)
        active = select_pieces(model, evaluation)
        others = [] if epsilon is None else islice(nearly_active(model, evaluation, active, epsilon), MOST_TUPLES)
        for selection in [active, *others]:
            majorant = lift_of(model, is_direct=False).majorant(selection)
            found, rows = majorant.evaluate(majorant.extend(point)), slice(1, model.rows + 1)
            values, slopes = np.zeros(self.rows + 1), np.zeros((self.rows + 1, model.size))
            values[model.sources[1:] - 1] = -found.values[rows]
            slopes[model.sources[1:] - 1] = -dense(found.jacobian)[rows, : model.size]
            yield affine.add(affine.premultiply(slopes, self.x), values - slopes @ point)

    def values(self, point: Floats) -> tuple[float, float]:
        """The objective, to be minimised, and the largest violation."""
        values = evaluate(self.program.tape, point).values
        return float(values[0]), float(self.program.violations(values).max())


def first(parts: Value) -> Value:
    """The objective's part."""
    return affine.reshape(affine.take(parts, np.arange(1)), ())


def rest(parts: Value) -> Value:
    """The rows' parts."""
    return affine.take(parts, np.arange(1, parts.size))
