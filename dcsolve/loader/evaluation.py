"""The values of expressions that have no variables."""

from collections.abc import Mapping
from typing import Any

from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Entry
from dcsolve.language.builder import Builder
from dcsolve.language.complex_values import to_data
from dcsolve.language.namespace import Namespace
from dcsolve.loader.entries import Reader
from dcsolve.loader.origin import Origin


def data_values(origin: Origin) -> dict[str, Any]:
    """Each data entry of a problem, as a NumPy or sparse array."""
    with Builder(origin.limits) as builder:
        return _in_order(origin.document.data, Reader(Namespace(), builder, origin.folder, origin.tables))


def evaluate(entries: Mapping[str, Entry], limits: Limits) -> dict[str, Any]:
    """The values of entries that name no file. Each may use those before it."""
    with Builder(limits) as builder:
        return _in_order(entries, Reader(Namespace(), builder))


def _in_order(entries: Mapping[str, Entry], reader: Reader) -> dict[str, Any]:
    for name, entry in entries.items():
        reader.names.add(name, reader.read(entry, name))
    return {name: to_data(reader.names.values[name].value) for name in entries}
