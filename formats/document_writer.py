"""A Document as YAML, JSON or HDF5, which reads back with every float exact."""

import io
import json
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.formats.document import FORMAT
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import DataFile, Document, Entry, is_sparse, map_of_parts
from dcsolve.formats.values import FILE_KEYS

# Text that every YAML reader takes for text when it stands bare: within braces, and on a line of its own.
_BARE_WORD = re.compile(r"[A-Za-z_][\w./-]*", re.ASCII)
_BARE_LINE = re.compile(r"(?:[A-Za-z_(]|-[A-Za-z(]|-?\d[\d.]*[ *])(?:[\w ()\[\].,+*/@^<>=-]|:(?! |$))*(?<! )", re.ASCII)
_RESERVED = {"true", "false", "null", "inf", "-inf", "yes", "no", "on", "off"}
_ESCAPED = re.compile("[\x7f-\xa0\u2000-\u202f\ud800-\udfff\ufdd0-\uffff]")
_SURROGATE = re.compile("[\ud800-\udfff]")
_LONGEST_KEY = 1000


def write_document(document: Document, kind: str) -> bytes:
    """The content of a problem file of the kind yaml, json or h5."""
    if kind == "h5":
        return _hdf5(document)
    sections = _sections(document)
    if kind == "json":
        return (_json(sections, 0) + "\n").encode()
    return "".join(_yaml_entry(key, value, "") for key, value in sections.items()).encode()


def _sections(document: Document) -> dict[str, Any]:
    def plain(entries: dict[str, Entry]) -> dict[str, Any]:
        return {name: _plain(entry.value) for name, entry in entries.items()}

    sections = {
        "format": FORMAT,
        "name": document.name,
        "description": document.description,
        "data": plain(document.data),
        "variables": {name: plain(fields) for name, fields in document.variables.items()},
        "define": plain(document.define),
        "maximize" if document.maximize else "minimize": document.objective and _plain(document.objective.value),
        "subject_to": plain(document.rows),
        "options": plain(document.options),
    }
    return {key: value for key, value in sections.items() if value not in (None, {})}


def _plain(value: Any) -> Any:
    """A value as lists, maps and scalars."""
    if isinstance(value, DataFile):
        from dcsolve.formats.data import names_a_file

        default = DataFile("")
        given = {key: _plain(getattr(value, key)) for key in FILE_KEYS if getattr(value, key) != getattr(default, key)}
        return value.file if len(given) == 1 and names_a_file(value.file) else given
    if isinstance(value, np.ndarray) and value.ndim == 2 and not len(value):
        # A nested list cannot say how many columns an empty matrix has.
        return {"shape": list(value.shape), "rows": [], "columns": [], "values": []}
    if parts := map_of_parts(value):
        return {key: _plain(part) for key, part in parts.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _number(value: float, infinity: str) -> str:
    if math.isinf(value):
        return infinity if value > 0 else f"-{infinity}"
    text = repr(value)
    if "e" in text and "." not in text:
        return text.replace("e", ".0e")  # YAML 1.1 readers need the point.
    return text if text == "-0.0" else text.removesuffix(".0")


def _quoted(text: str) -> str:
    return _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", json.dumps(text, ensure_ascii=False))


def _json(value: Any, depth: int) -> str:
    """One entry on each line, two levels down. JSON has no infinity, but reads 1e999 as one."""
    if isinstance(value, dict):
        items = [f"{_quoted(key)}: {_json(item, depth + 1)}" for key, item in value.items()]
        if depth > 1:
            return "{" + ", ".join(items) + "}"
        indent = "\n" + "  " * depth
        return "{" + ",".join(f"{indent}  {item}" for item in items) + indent + "}"
    if isinstance(value, list):
        return "[" + ", ".join(_json(item, 2) for item in value) + "]"
    if isinstance(value, float):
        return _number(value, "1e999")
    return _quoted(value) if isinstance(value, str) else json.dumps(value)


def _yaml_entry(key: str, value: Any, indent: str) -> str:
    head = f"{indent}{_flow(key)}:"
    if len(head) > _LONGEST_KEY:
        raise InputError(f"the name `{key[:40]}...` is too long for YAML", "Shorten it, or write JSON.")
    if isinstance(value, dict) and not indent:
        return head + "\n" + "".join(_yaml_entry(name, item, "  ") for name, item in value.items())
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        return head + "\n" + "".join(f"{indent}  - {_flow(row)}\n" for row in value)
    is_bare = isinstance(value, str) and _BARE_LINE.fullmatch(value) and value.lower() not in _RESERVED
    return f"{head} {value if is_bare else _flow(value)}\n"


def _flow(value: Any) -> str:
    if isinstance(value, float):
        return _number(value, ".inf")
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        if _SURROGATE.search(value):  # libyaml refuses even its escape
            raise InputError(
                f"YAML cannot hold {value[:40]!a}, which is not valid Unicode", "Change it, or write JSON."
            )
        return value if _BARE_WORD.fullmatch(value) and value.lower() not in _RESERVED else _quoted(value)
    return json.dumps(value)


def _hdf5(document: Document) -> bytes:
    import h5py

    def is_array(entry: Entry) -> bool:
        # A dataset has one type, so numbers that stand beside booleans stay in the text.
        return type(entry.value) is np.ndarray or is_sparse(entry.value)

    rest = replace(document, data={name: entry for name, entry in document.data.items() if not is_array(entry)})
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["problem"] = write_document(rest, "yaml").decode()
        data = file.create_group("data", track_order=True)
        for name, entry in document.data.items():
            if is_sparse(entry.value):
                matrix, group = entry.value.tocsr(), data.create_group(name)
                for part in ("data", "indices", "indptr", "shape"):
                    group[part] = getattr(matrix, part)
            elif is_array(entry):
                data[name] = entry.value
    return buffer.getvalue()
