"""The value of an entry of a document: a number, an array, an expression, a list of these, or a file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dcsolve.formats.data import read_data
from dcsolve.formats.data_files.booleans import booleans_of, has_booleans, with_booleans
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.records import DataFile, Entry, is_sparse
from dcsolve.language.affine import as_value
from dcsolve.language.builder import Builder
from dcsolve.language.calls import whole_numbers
from dcsolve.language.complex_values import by_parts, from_data
from dcsolve.language.functions.linear import reshape
from dcsolve.language.interpreter import interpret
from dcsolve.language.namespace import Namespace
from dcsolve.language.operands import Operand, rearranged
from dcsolve.language.operators import listed
from dcsolve.language.syntax import Source


@contextmanager
def faults_at(entry: Entry) -> Iterator[None]:
    """Give the entry's place and text to an error that has none."""
    try:
        yield
    except InputError as error:
        if error.place is not None:
            raise
        excerpt = entry.value if isinstance(entry.value, str) else ""
        raise InputError(error.cause, error.remedy, entry.place, excerpt) from None


@dataclass
class Reader:
    """Evaluates entries with the names known so far."""

    names: Namespace
    builder: Builder
    folder: Path = field(default_factory=Path)
    tables: dict[str, Any] = field(default_factory=dict)
    """What has been read from files. Later builds of the same problem share it."""

    def read(self, entry: Entry, row: str) -> Operand:
        """`row` names the entry in the `Site` of each call that it makes."""
        with faults_at(entry):
            return self._value(entry.value, entry.place, row)

    def read_once(self, read: Callable[..., Any], reference: DataFile, place: Place) -> Any:
        key = repr((read.__name__, reference, reference.alongside))
        if key not in self.tables:
            self.tables[key] = read(reference, self.folder, place, self.builder.limits)
        return self.tables[key]

    def _value(self, value: Any, place: Place, row: str) -> Operand:
        if isinstance(value, str):
            return interpret(Source(value, place), row, self.names, self.builder)
        if isinstance(value, list):
            items = [Operand(np.array(one)) if isinstance(one, bool) else self._value(one, place, row) for one in value]
            return rearranged(listed, items)
        if isinstance(value, DataFile):
            return Operand(self._file(value, place, row))
        return Operand(
            from_data(value if is_sparse(value) or isinstance(value, np.ndarray) else np.asarray(value + 0.0))
        )

    def _file(self, reference: DataFile, place: Place, row: str) -> Any:
        values = from_data(self.read_once(read_data, reference, place))
        if reference.shape is None:
            return values
        shape = whole_numbers(self._value(reference.shape, place, row), f"the shape of `{row}`")
        if shape == values.shape:
            return values
        if len(shape) == len(values.shape) == 2 and 1 not in values.shape and shape == values.shape[::-1]:
            raise InputError(
                f"{reference.file} has the shape {values.shape}, not {shape}",
                f"Remove `shape` and write {row}.T for the transpose, or reshape({row}, {shape}) to refill it by rows.",
            )
        reshaped = by_parts(lambda one: reshape(as_value(one), shape))(values)
        return with_booleans(reshaped, has_booleans(values) and booleans_of(values).reshape(reshaped.shape))
