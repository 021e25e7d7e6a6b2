"""From a document in the expression language to a Problem."""

from pathlib import Path
from typing import Any

from dcsolve.expression import affine
from dcsolve.expression.builder import Builder
from dcsolve.expression.graph import Expression
from dcsolve.expression.language.constraints import interpret_constraint
from dcsolve.expression.language.namespace import Namespace
from dcsolve.expression.language.operands import Operand
from dcsolve.expression.language.syntax import Source
from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Document, Entry
from dcsolve.loader.entries import Reader, faults_at
from dcsolve.loader.variables import build_variable


def build_problem(
    document: Document, folder: Path, relax: bool, limits: Limits, tables: dict[str, Any] | None = None
) -> Problem:
    if not document.variables:
        raise InputError("the problem has no variables", "Declare them, as in `variables: {x: 3}`.", document.place)
    names = Namespace(sections=_sections(document))
    problem = Problem(document.name, [], None, document.maximize, options=dict(document.options))
    with Builder(limits) as builder:
        reader = Reader(names, builder, folder, {} if tables is None else tables)
        for name, entry in document.data.items():
            names.values[name] = reader.read(entry, name)
        for name, fields in document.variables.items():
            variable = build_variable(name, fields, document.data, reader)
            if relax and variable.binary.any():
                variable.binary[:], problem.relaxed = False, True
            names.add_variable(variable)
            problem.variables.append(variable)
        for name, entry in document.define.items():
            builder.domains = {}
            names.values[name] = reader.read(entry, name)
            names.domains[name] = builder.domains
            problem.defined[name] = _expression(names.values[name], entry)
        builder.domains = {}
        if document.objective:
            problem.objective = _objective(reader, document.objective)
            problem.objective_text = str(document.objective.value)
        for name, entry in document.rows.items():
            rows, cardinalities = interpret_constraint(Source(entry.value, entry.place), name, names, builder)
            problem.constraints += rows
            problem.cardinalities += cardinalities
        problem.constraints += builder.domain_constraints()
    return problem


def _sections(document: Document) -> dict[str, str]:
    sections = dict.fromkeys(document.data, "data")
    defined = {name: entry.place for name, entry in document.define.items()}
    for section, places in (("variables", document.variable_places), ("define", defined)):
        for name, place in places.items():
            if name in sections:
                raise InputError(f"`{name}` is under both `{sections[name]}` and `{section}`", "Rename one.", place)
            sections[name] = section
    return sections


def _expression(operand: Operand, entry: Entry) -> Expression:
    with faults_at(entry):
        expression = affine.as_expression(affine.as_value(operand.value))
        affine.require_finite(expression)
    return expression


def _objective(reader: Reader, entry: Entry) -> Expression:
    objective = _expression(reader.read(entry, "objective"), entry)
    if objective.size != 1:
        with faults_at(entry):
            raise InputError(
                f"the objective has the shape {objective.shape}, and must be one number",
                "Add up its entries with sum(...). If an inner product is meant, write @: * is elementwise.",
            )
    return Expression((), objective.terms, objective.offset)
