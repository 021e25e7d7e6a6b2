"""Problem documents: from YAML, JSON, HDF5 or a dict to a Document whose keys are checked."""

import os
import re
from collections.abc import Mapping
from typing import Any

from dcsolve.formats.data_files import hdf5
from dcsolve.formats.data_files.frames import labels_of
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.keys import fields, named, repeated
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile, Document, Entry
from dcsolve.formats.source import binary_source
from dcsolve.formats.syntax.nodes import Node, Pairs, refusing_deep_nesting
from dcsolve.formats.syntax.object_tree import from_python, parse_json
from dcsolve.formats.text import decode, without_fence
from dcsolve.formats.values import data_file, data_value, value_of

FORMAT = 1
KEYS = ("name", "description", "format", "data", "variables", "define", "minimize", "maximize", "subject_to", "options")
VARIABLE_FLAGS = ("binary", "integer", "semicontinuous", "symmetric", "complex")
VARIABLE_KEYS = ("shape", "lower", "upper", "start", "start_range", *VARIABLE_FLAGS, "values", "scale", "labels")
SYNONYMS = {"minimise": "minimize", "maximise": "maximize", "s.t.": "subject_to", "s.t": "subject_to"}

_GIVE_LABELS = "Write [first, second, ...], or name a table or a data entry that has a header."
_YAML_1_1_BOOLEANS = {"yes": True, "on": True, "no": False, "off": False}
_COMPARISON = re.compile("[<>=]=|[≤≥]| = ")


def read_document(raw: bytes, path: str, kind: str, limits: Limits) -> Document:
    """The problem in `raw`, whose kind is yaml, json or h5. `path` only names it in messages."""
    if kind == "h5":
        return _hdf5_document(raw, path, limits)
    text = without_fence(decode(raw, Place(path)))
    with refusing_deep_nesting(path):
        if kind == "json":
            return _document(parse_json(text, path, limits), limits)
        from dcsolve.formats.syntax.yaml_tree import parse_yaml

        return _document(parse_yaml(text, path, limits), limits)


def read_hdf5_document(path: str, limits: Limits) -> Document:
    """The problem in an HDF5 file, each array read straight into its final place."""
    return _hdf5_document(binary_source(path, limits), path, limits)


def document_from_dict(mapping: Mapping[str, Any], limits: Limits) -> Document:
    """The problem in a dict. It shares no array with the caller."""
    with refusing_deep_nesting("<dict>"):
        return _document(from_python(mapping, "<dict>", limits), limits)


def _hdf5_document(source: Any, path: str, limits: Limits) -> Document:
    text, arrays = hdf5.read_problem(source, Place(path), limits)
    document = read_document(text, path, "yaml", limits)
    for name, entry in document.data.items():
        if name in arrays:
            cause = f"`{name}` is both under `data` and the dataset /data/{name}"
            raise InputError(cause, "Rename or remove one.", entry.place)
    document.data = {name: Entry(array, Place(path)) for name, array in arrays.items()} | document.data
    return document


def _document(root: Node, limits: Limits) -> Document:
    if root.value is None:
        raise root.error("the problem is empty", "`dcsolve samples` lists problems to start from.")
    given = fields(root, "the problem", KEYS, SYNONYMS)
    section = {key: given.get(key, Node(None, root.path)) for key in KEYS}
    if not _is_scalar(section["format"]) or section["format"].value not in (None, FORMAT, str(FORMAT)):
        raise section["format"].error(f"only `format: {FORMAT}` is known", "A newer dcsolve may read this file.")
    if "minimize" in given and "maximize" in given:
        raise given["maximize"].error("the problem has both `minimize` and `maximize`", "Keep one objective.")

    document = Document(Place(root.path), maximize="maximize" in given)
    if section["name"].value is not None:
        document.name = section["name"].text("`name`")
    if section["description"].value is not None:
        document.description = section["description"].text("`description`").strip()
    given_data = _symbols(section["data"], "`data`")
    for name, (key, node) in given_data.items():
        document.data[name] = Entry(data_value(node, f"`{name}`", limits), _place(key, node))
    align_dropped_rows(document.data)
    for name, (key, node) in _symbols(_as_map(section["variables"]), "`variables`").items():
        document.variables[name] = _variable(name, node, document.data, limits)
        document.variable_places[name] = key.place
        if (labels := document.variables[name].get("labels")) and isinstance(labels.value, str):
            _keep_labels(document.data[labels.value], given_data[labels.value][1], labels)
    for name, (key, node) in _symbols(section["define"], "`define`").items():
        document.define[name] = Entry(value_of(node, f"`{name}`", limits), _place(key, node))
    if objective := given.get("minimize") or given.get("maximize"):
        document.objective = _objective(objective, limits)
    document.rows = _rows(section["subject_to"])
    document.options = _options(section["options"])
    return document


def _options(section: Node) -> dict[str, Entry]:
    options = {}
    for name, (key, node) in named(section, "`options`").items():
        if not _is_scalar(node):
            raise key.error(f"the option `{name}` must be one number or word, not {node.kind()}", "Give it one value.")
        options[name] = Entry(node.value, key.place)
    return options


def _is_scalar(node: Node) -> bool:
    return isinstance(node.value, str | int | float | None)


def _place(key: Node, value: Node) -> Place:
    """Messages about an expression give the line where its text begins, and others the line of the key."""
    return value.place if isinstance(value.value, str) else key.place


def _symbols(node: Node, where: str) -> dict[str, tuple[Node, Node]]:
    entries = named(node, where)
    for name, (key, _) in entries.items():
        if not name.isidentifier():
            remedy = "Use letters, digits and _, and do not begin with a digit."
            raise key.error(f"`{name}` in {where} cannot be a name", remedy)
    return entries


def align_dropped_rows(data: Mapping[str, Entry]) -> None:
    """Link the references that drop rows of one file, so that all drop the same rows."""
    by_file: dict[str, list[DataFile]] = {}
    for entry in data.values():
        if isinstance(entry.value, DataFile) and entry.value.missing == "drop":
            entry.value.alongside = by_file.setdefault(os.path.normpath(entry.value.file), [])
            entry.value.alongside.append(entry.value)


def _as_map(variables: Node) -> Node:
    """A list of variables holds names of scalars, or maps."""
    if not isinstance(variables.value, list):
        return variables
    items: list[tuple[Node, Node]] = []
    for item in variables.value:
        items += item.value.items if isinstance(item.value, Pairs) else [(item, Node(None, item.path, item.line))]
    return Node(Pairs(items), variables.path, variables.line)


def _variable(name: str, node: Node, data: Mapping[str, Entry], limits: Limits) -> dict[str, Entry]:
    given = fields(node, f"the variable `{name}`", VARIABLE_KEYS) if isinstance(node.value, Pairs) else {"shape": node}
    entries = {}
    for key, item in given.items():
        if item.value is None:
            continue
        what = f"`{key}` of `{name}`"
        value = _labels(item, what, data) if key == "labels" else value_of(item, what, limits)
        if key in VARIABLE_FLAGS and isinstance(value, str) and value not in data:
            value = _YAML_1_1_BOOLEANS.get(value.lower(), value)
        entries[key] = Entry(value, item.place)
    return entries


def _labels(node: Node, what: str, data: Mapping[str, Entry]) -> list[str] | DataFile | str:
    """The labels, a table whose header holds them, or the name of a data entry that has them."""
    if isinstance(node.value, str) and node.value in data:
        return node.value
    if getattr(node.value, "ndim", 0) == 2 and (columns := labels_of(node.value)):
        return columns
    if table := data_file(node, what):
        return table
    if _is_scalar(node):
        raise node.error(f"{what} must be a list or a table, not {node.kind()}", _GIVE_LABELS)
    return [item.text(f"each of the {what}") for item in node.elements()]


def _keep_labels(source: Entry, node: Node, labels: Entry) -> None:
    """Keep the names of a pandas object, since a variable's `labels` refers to its data entry."""
    source.labels = labels_of(node.value)
    if source.labels is None and not isinstance(source.value, DataFile):
        raise InputError(f"`{labels.value}` has no labels", _GIVE_LABELS, labels.place)


def _objective(node: Node, limits: Limits) -> Entry:
    if not _is_scalar(node) or isinstance(node.value, bool):
        remedy = "Write one expression. If it has a colon, or begins with a bracket or `- `, quote it."
        raise node.error(f"the objective must be an expression, not {node.kind()}", remedy)
    return Entry(value_of(node, "the objective", limits), node.place)


def _rows(section: Node) -> dict[str, Entry]:
    rows: dict[str, Entry] = {}
    keys: dict[str, Node] = {}
    for number, item in enumerate(section.elements(), 1):
        if item.value is None:
            continue
        is_named = isinstance(item.value, Pairs)
        for name, (key, node) in (named(item, "`subject_to`") if is_named else {f"c{number}": (item, item)}).items():
            if name in keys:
                raise repeated(name, key, keys[name], "`subject_to`")
            keys[name], rows[name] = key, _row(name, key, node)
    return rows


def _row(name: str, key: Node, node: Node) -> Entry:
    if key is not node and (_COMPARISON.search(name) or name.count("[") != name.count("]")):
        raise key.error(f"YAML split a constraint at the colon after `{name}`", "Check its brackets, and quote it.")
    if not isinstance(node.value, str) or not node.value.strip():
        remedy = "Write one comparison, such as x <= 1. If it is one, quote it."
        raise node.error(f"the constraint `{name}` must be an expression, not {node.kind()}", remedy)
    _refuse_merged_rows(node)
    return Entry(node.value.strip(), node.place)


def _refuse_merged_rows(node: Node) -> None:
    """`- x >= 1` with `- y <= 2` indented below it is, to YAML, the valid chain `x >= 1 - y <= 2`."""
    compared = False
    for offset, line in enumerate((node.written or "").split("\n")):
        compares = bool(_COMPARISON.search(line))
        if compared and compares and line.lstrip().startswith(("-", "+", "−")):
            raise InputError(
                "this line could be a new constraint, or continue the one above",
                "Begin each constraint with `- ` at the same indentation. To continue one, end a line with its sign.",
                Place(node.path, (node.line or 1) + offset),
                line.strip(),
            )
        compared |= compares
