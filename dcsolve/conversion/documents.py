"""Documents that stand alone: with their data files read in, or made from a standard file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.expression.graph import Variable
from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile, Document, Entry, QuadraticProgram
from dcsolve.language.builder import Builder
from dcsolve.language.complex_values import to_data
from dcsolve.language.namespace import Namespace
from dcsolve.loader.domains import as_declared
from dcsolve.loader.entries import Reader
from dcsolve.loader.sets import set_names

MOST_WRITTEN_TERMS = 30
"""A longer sum is not written out: its coefficients become data."""


def self_contained(document: Document, problem: Problem, folder: Path, limits: Limits) -> Document:
    """The document from which `problem` was built, with the content of each file in place of its name."""
    data = dict(document.data)
    with Builder(limits) as builder:
        reader = Reader(Namespace(), builder, folder)
        for name, entry in document.data.items():
            reader.names.add(name, operand := reader.read(entry, name))
            if isinstance(entry.value, DataFile):
                data[name] = Entry(to_data(operand.value), entry.place)
    variables = {}
    for variable in problem.variables:
        fields = variables[variable.name] = dict(document.variables[variable.name])
        fields.pop("labels", None)
        if variable.labels:
            fields["labels"] = Entry(variable.labels, document.place)
        if problem.relaxed and fields.keys() & {"binary", "integer"}:
            for key in ("binary", "integer", "semicontinuous"):
                fields.pop(key, None)
            fields |= {key: Entry(value, document.place) for key, value in _domain(variable).items()}
    return replace(document, data=data, variables=variables)


def program_document(program: QuadraticProgram, variable: Variable) -> Document:
    """One vector `x`, labelled with the names of the columns, and a constraint for each row, under its name."""
    if variable.start is not None and np.isnan(variable.start).any():
        remedy = "Give every variable a starting value, or none."
        raise InputError("a problem file cannot hold a start for only some entries", remedy, program.place)
    fields = {"shape": variable.size, **_domain(variable), "start": variable.start, "labels": variable.names}
    writer, place = _RowWriter(program), program.place
    document = Document(place, program.name, maximize=program.maximize)
    document.variables["x"] = {key: Entry(value, place) for key, value in fields.items() if value is not None}
    document.objective = Entry(writer.function(0, program.constant), place)
    for row, (lower, upper) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        if lower > -np.inf or upper < np.inf:
            name = program.row_names[row] if program.row_names else f"c{row + 1}"
            text = _comparison(lower, writer.function(row + 1), upper)
            if row in program.indicators:
                column, value = program.indicators[row]
                text = f"implies({'' if value else '1 - '}x[{column}], {text})"
            _add_row(document, name, text)
    for name, one in zip(set_names(program.sets, document.rows), program.sets, strict=True):
        if len(one.columns) > one.order:
            _add_row(document, name, f"sos{one.order}(x[{one.columns}])")
    document.data = {name: Entry(value, place) for name, value in writer.data.items()}
    return document


def _add_row(document: Document, name: str, text: str) -> None:
    if name in document.rows or name.count("[") != name.count("]") or any(sign in name for sign in "=≤≥"):
        raise InputError(f"a problem file cannot hold a row named `{name}`", "Rename it.", document.place)
    document.rows[name] = Entry(text, document.place)


def _domain(variable: Variable) -> dict[str, Any]:
    """The fields that declare the bounds and the kind of each entry."""
    lower, upper, semicontinuous = as_declared(variable)
    fields: dict[str, np.ndarray] = {
        key: bound for key, bound in (("lower", lower), ("upper", upper)) if np.isfinite(bound).any()
    }
    kind = "binary" if (variable.binary == variable.integer).all() else "integer"
    fields |= {key: mask for key, mask in ((kind, variable.integer), ("semicontinuous", semicontinuous)) if mask.any()}
    return {
        key: values[0].item() if (values == values[0]).all() else values[variable.entries] * 1.0
        for key, values in fields.items()
    }


def _comparison(lower: float, function: str, upper: float) -> str:
    if lower == upper:
        return f"{function} == {_number(upper)}"
    if upper == np.inf:
        return f"{function} >= {_number(lower)}"
    return (f"{_number(lower)} <= " if lower > -np.inf else "") + f"{function} <= {_number(upper)}"


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


class _RowWriter:
    """The text of each row's function, and the data that it names."""

    def __init__(self, program: QuadraticProgram) -> None:
        count = len(program.row_lower) + 1
        self.size = len(program.lower)
        self.linear, self.quadratic = _by_row(program.linear, count), _by_row(program.quadratic, count)
        self.data: dict[str, Any] = {}

    def function(self, row: int, constant: float = 0.0) -> str:
        suffix = str(row or "")
        terms = [*self._quadratic(f"Q{suffix}", *self.quadratic[row]), *self._linear(suffix, *self.linear[row])]
        terms = terms or ["0 * x[0]"]
        return " + ".join([*terms, _number(constant)] if constant else terms).replace("+ -", "- ")

    def _linear(self, suffix: str, columns: Indices, values: Floats) -> list[str]:
        if len(values) <= MOST_WRITTEN_TERMS:
            return [_term(v, f"x[{j}]") for j, v in zip(columns.tolist(), values.tolist(), strict=True)]
        if 2 * len(values) >= self.size:  # no longer than the values with their indices
            self.data[f"a{suffix}"] = np.bincount(columns, values, self.size)
            return [f"a{suffix} @ x"]
        self.data[f"a{suffix}"], self.data[f"j{suffix}"] = values, columns * 1.0
        return [f"a{suffix} @ x[j{suffix}]"]

    def _quadratic(self, name: str, firsts: Indices, seconds: Indices, values: Floats) -> list[str]:
        if len(values) <= MOST_WRITTEN_TERMS:
            entries = zip(firsts.tolist(), seconds.tolist(), values.tolist(), strict=True)
            return [_term(v, f"x[{i}]^2" if i == j else f"x[{i}] * x[{j}]") for i, j, v in entries]
        from scipy.sparse import coo_array

        matrix = coo_array((values, (firsts, seconds)), shape=(self.size, self.size)).tocsr()
        self.data[name] = matrix.toarray() if 3 * matrix.nnz >= self.size**2 else matrix
        return [f"quad_form(x, {name})"]


def _by_row(entries: tuple[np.ndarray, ...], count: int) -> list[tuple[Any, ...]]:
    """Split entries (row, ...) by their row. Each of the `count` rows gets a tuple of the remaining arrays."""
    order = entries[0].argsort(kind="stable")
    cuts = entries[0][order].searchsorted(np.arange(1, count))
    return list(zip(*(np.split(part[order], cuts) for part in entries[1:]), strict=True))


def _term(coefficient: float, factors: str) -> str:
    return {1.0: "", -1.0: "-"}.get(coefficient, f"{_number(coefficient)} * ") + factors
