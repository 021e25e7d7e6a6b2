"""A CVXPY problem as the keys of a problem file."""

from typing import Any

import cvxpy as cp
import numpy as np

from dcsolve.cvxpy.atoms import RULES
from dcsolve.cvxpy.cones import CONES, cone_row
from dcsolve.cvxpy.draft import Draft, Names
from dcsolve.cvxpy.matrices import semidefinite
from dcsolve.cvxpy.terms import Term, call, reduced
from dcsolve.cvxpy.variables import Unknown, declare
from dcsolve.formats.errors import InputError

_RELATIONS = {
    "Inequality": "{0} <= {1}",
    "Equality": "{0} == {1}",
    "NonPos": "{0} <= 0",
    "NonNeg": "{0} >= 0",
    "Zero": "{0} == 0",
}
_POSITIVE_IF = {"log": "{0} >= 1", "entr": "{0} <= 1", "one_minus_pos": "{0} <= 1"}
"""Every expression of a geometric program must be positive. For these atoms, that takes a row on the argument."""


def require_values(problem: cp.Problem) -> None:
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"the parameter `{parameter.name()}` has no value", "Set its `value` first.")


class Model:
    """`document` is what `dcsolve.load` takes. `unknowns` and `rows` lead from its names back to the problem."""

    def __init__(self, problem: cp.Problem, *, relax: bool = False, warm_start: bool = True, gp: bool = False) -> None:
        require_values(problem)
        self.problem, self.relax, self.warm_start, self.gp = problem, relax, warm_start, gp
        self._translate({})
        # A parameter keeps its name only if setting that name changes every use of it.
        if any(parameter.id in self._draft.frozen for parameter in self.parameters.values()):
            self._translate(self._draft.frozen)
        self.frozen = list(self._draft.frozen.values())
        self.tested_for_symmetry = self._draft.tested_for_symmetry

    def _translate(self, frozen: dict[int, Any]) -> None:
        draft = self._draft = Draft()
        draft.frozen = frozen
        self.parameters: dict[str, Any] = {}
        """The parameters that are data entries, by the entries' names."""
        self.unknowns: list[Unknown] = []
        # Made-up names count from 1, so that the same model gives the same file in every process.
        for number, variable in enumerate(self.problem.variables(), 1):
            name = draft.names.new(f"x{number}" if variable.name() == f"var{variable.id}" else variable.name())
            self.unknowns.append(declare(draft, variable, name, relax=self.relax, warm_start=self.warm_start))
        self._terms = {id(unknown.variable): unknown.term for unknown in self.unknowns}
        self._expansions: list[Any] = []
        """Expressions made during the translation. `_terms` goes by `id`, so they must not be garbage-collected."""
        self._by_id = {unknown.variable.id: unknown.term for unknown in self.unknowns}

        sense = "maximize" if isinstance(self.problem.objective, cp.Maximize) else "minimize"
        objective = self.term(self.problem.objective.expr).reshaped(()).text
        names, rows = Names(), dict[str, str]()
        variables = {unknown.name: unknown.fields for unknown in self.unknowns}
        self.rows: dict[int, str] = {}
        for number, constraint in enumerate(self.problem.constraints, 1):
            if constraint.id not in self.rows and constraint.size:
                name = names.new(getattr(constraint, "label", None) or f"c{number}")
                if type(constraint).__name__ == "FiniteSet":
                    rows.update((name, row) for row in self._listed(constraint, variables))
                else:
                    self.rows[constraint.id], rows[name] = name, self._row(constraint)
        rows.update((names.new(f"domain{number}"), text) for number, text in enumerate(draft.domains, 1))
        keys = {
            "data": draft.data,
            "variables": variables,
            "define": draft.define,
            sense: objective,
            "subject_to": rows,
        }
        self.document: dict[str, Any] = {key: value for key, value in keys.items() if value}

    def _listed(self, constraint: Any, variables: dict[str, dict[str, Any]]) -> list[str]:
        """The rows of a FiniteSet. A plain variable gets `values` and needs none. Else a new variable gets them."""
        expression, values = constraint.args
        listed = np.unique(self._draft.numbers(values, "the set of FiniteSet"))
        term = self.term(expression)
        if (fields := variables.get(term.text)) is not None and fields.keys() <= {"shape", "start", "start_range"}:
            fields["values"] = listed.tolist()
            return []
        name = self._draft.names.new("choice")
        variables[name] = {"shape": expression.size, "values": listed.tolist()}
        return [f"{term.flat().text} == {name}"]

    def _row(self, constraint: Any) -> str:
        kind = type(constraint).__name__
        if kind == "PSD":
            return semidefinite(self.term(constraint.args[0]))
        if kind in CONES:
            return cone_row(self._draft, constraint, [self.term(side) for side in constraint.args])
        if kind != "SOC" and kind not in _RELATIONS:
            raise InputError(f"the constraint `{kind}` is not supported", "Write it with <=, >= or ==.")
        sides = [self.term(side) for side in constraint.args]
        if kind == "SOC":
            lengths = reduced("norm2", sides[1], constraint.axis if len(sides[1].shape) == 2 else None)
            return f"{lengths.flat().text} <= {sides[0].flat().text}"
        return _RELATIONS[kind].format(*(side.padded(len(constraint.shape)).text for side in sides))

    def term(self, root: Any) -> Term:
        """Each node is translated once, after its arguments."""
        pending = [root]
        while pending:
            node = pending[-1]
            if id(node) in self._terms:
                pending.pop()
            elif type(node).__name__ == "PerspectiveAtom":
                self._terms[id(node)] = self._perspective(node)
            elif isinstance(node, cp.Variable):
                self._terms[id(node)] = self._by_id[node.id]
            elif not self._is_translated(node):
                self._terms[id(node)] = self._constant(node)
            elif missing := [argument for argument in node.args if id(argument) not in self._terms]:
                pending += reversed(missing)
            else:
                operands = [self._draft.operand(self._terms[id(argument)]) for argument in node.args]
                term = RULES[type(node).__name__](self._draft, node, *operands).reshaped(node.shape)
                has_lost_imag = not node.is_complex() and any(argument.is_complex() for argument in node.args)
                self._terms[id(node)] = call("real", node.shape, term) if has_lost_imag else term
                if self.gp and type(node).__name__ in _POSITIVE_IF:
                    self._draft.domains[_POSITIVE_IF[type(node).__name__].format(operands[0].text)] = None
        return self._terms[id(root)]

    def _perspective(self, atom: Any) -> Term:
        """s f(x / s), for s > 0."""
        s, *inputs = atom.args
        quotients = {id(variable): one / s for variable, one in zip(atom.f.variables(), inputs, strict=True)}
        self._expansions.append(s * atom.f.tree_copy(quotients))
        return self.term(self._expansions[-1]).reshaped(atom.shape)

    def _is_translated(self, node: Any) -> bool:
        """Whether the node is written as a formula. A constant, or an atom of constants, is replaced by its value."""
        kind = type(node).__name__
        if kind in RULES:
            return bool(node.size) and not (node.is_constant() and not node.parameters() and not node.variables())
        if node.variables():
            remedy = "The manual's page on Pyomo and CVXPY lists the atoms that are translated."
            raise InputError(f"dcsolve cannot translate CVXPY's atom `{kind}`", remedy)
        return False

    def _constant(self, node: Any) -> Term:
        if type(node) is cp.Parameter and node.id not in self._draft.frozen:
            is_made_up = node.name() == f"param{node.id}"
            term = self._draft.constant(node.value, f"p{len(self.parameters) + 1}" if is_made_up else node.name())
            self.parameters[term.text] = node
            return term
        if not node.size:
            return Term(f"zeros({node.shape})", node.shape)
        self._draft.freeze(node)
        return self._draft.constant(node.value).reshaped(node.shape)
