"""From a document in the expression language to a Problem."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from dcsolve.checker.graph import Formula, Variable
from dcsolve.checker.statement import NonzeroLimit, Rows, Statement
from dcsolve.expression.lowering import lower, lower_if_small
from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Document, Entry
from dcsolve.language import affine
from dcsolve.language.builder import Builder, has_infinite_offsets
from dcsolve.language.complex_rules import side_by_side
from dcsolve.language.complex_values import is_complex
from dcsolve.language.constraints import interpret_constraint
from dcsolve.language.counts import require_counts_as_costs
from dcsolve.language.discrete import switch_entries
from dcsolve.language.memo import Memo
from dcsolve.language.namespace import Namespace
from dcsolve.language.operands import Operand
from dcsolve.language.syntax import Source
from dcsolve.loader.entries import Reader, faults_at
from dcsolve.loader.variables import build_variable


class Memos(NamedTuple):
    """The recorded steps of the two stages of a build: making the `Statement`, and lowering it."""

    statement: Memo
    lowering: Memo

    @classmethod
    def unrecorded(cls) -> "Memos":
        return cls(Memo(), Memo())


def build_problem(
    document: Document, folder: Path, relax: bool, limits: Limits, tables: dict[str, Any], memos: Memos
) -> Problem:
    if not document.variables:
        raise InputError("the problem has no variables", "Declare them, as in `variables: {x: 3}`.", document.place)
    memo = memos.statement
    names = Namespace(sections=_sections(document), memo=memo)
    defined = {}
    constraints: list[Rows] = []
    cardinalities: list[NonzeroLimit] = []
    with Builder(limits, memo) as builder:
        reader = Reader(names, builder, folder, tables)
        for name, entry in document.data.items():
            names.add(name, memo.step(("data", name), partial(reader.read, entry, name), entry))
        for name, fields in document.variables.items():
            build = partial(build_variable, name, fields, document.data, reader, relax)
            labelled_by = document.data.get(str(fields["labels"].value)) if "labels" in fields else None
            names.add_variable(memo.step(("variable", name), build, labelled_by))
        for name, entry in document.define.items():
            names.add(name, memo.step(("define", name), partial(reader.read, entry, name)))
            defined[name] = _formula(names.values[name], entry)
        objective = _objective(reader, document.objective) if document.objective else None
        for name, entry in document.rows.items():
            interpret = partial(interpret_constraint, Source(entry.value, entry.place), name, names, builder)
            rows, nonzero_limits = memo.step(("row", name), interpret)
            constraints += rows
            cardinalities += nonzero_limits
        lowering = lower if has_infinite_offsets() else lower_if_small
    variables = list(names.variables.values())
    is_relaxed = relax and any(variable.integer.any() for variable in variables)
    if is_relaxed:
        _drop_integrality(variables, constraints)
    statement = Statement(variables, objective, document.maximize, constraints, cardinalities, defined)
    require_counts_as_costs(statement)
    problem = lowering(statement, limits, memos.lowering)
    problem.name, problem.options, problem.relaxed = document.name, dict(document.options), is_relaxed
    problem.objective_text = str(document.objective.value) if document.objective else ""
    return problem


def _drop_integrality(variables: list[Variable], constraints: list[Rows]) -> None:
    """The switches of `implies` stay binary, since nothing says what half a switch would mean."""
    switches = [switch_entries(rows.implication[0]) for rows in constraints if rows.implication]
    for variable in variables:
        variable.integer[:] = False
    for variable, entries in (pair for read in switches for pair in read.items()):
        variable.integer[entries] = True


def _sections(document: Document) -> dict[str, str]:
    """For each name, the section that declares it."""
    sections = dict.fromkeys(document.data, "data")
    defined = {name: entry.place for name, entry in document.define.items()}
    for section, places in (("variables", document.variable_places), ("define", defined)):
        for name, place in places.items():
            if name in sections:
                raise InputError(f"`{name}` is under both `{sections[name]}` and `{section}`", "Rename one.", place)
            sections[name] = section
    return sections


def _formula(operand: Operand, entry: Entry) -> Formula:
    with faults_at(entry):
        value = affine.as_value((side_by_side(operand) if is_complex(operand) else operand).value)
        if not isinstance(value, Formula):
            affine.require_finite(value)
        return Formula(value.shape, affine.as_formula(value).node, is_complex(operand))


def _objective(reader: Reader, entry: Entry) -> Formula:
    objective = _formula(reader.read(entry, "objective"), entry)
    if objective.is_complex:
        with faults_at(entry):
            raise InputError("the objective is complex", "Write real(...) if its imaginary part is zero, or abs(...).")
    if objective.size != 1:
        with faults_at(entry):
            raise InputError(
                f"the objective has the shape {objective.shape}, and must be one number",
                "Add up its entries with sum(...). If an inner product is meant, write @: * is elementwise.",
            )
    return Formula((), objective.node)
