"""The keys of a map: their spellings, and those that are unknown or repeated."""

import re
from collections.abc import Mapping, Sequence

from dcsolve.formats.errors import InputError, did_you_mean, nearest
from dcsolve.formats.syntax.nodes import Node, Pairs

_SPACE_AFTER_COLON = "Put a space after the colon."


def named(node: Node, where: str) -> dict[str, tuple[Node, Node]]:
    """The key and the value of each entry of a map whose names the user chooses."""
    entries: dict[str, tuple[Node, Node]] = {}
    for key, value in _pairs(node, where):
        name = key.text(f"a name in {where}")
        if name in entries:
            raise repeated(name, key, entries[name][0], where)
        if value.value is None and ":" in name:
            raise key.error(f"`{name}` in {where} has no value", _SPACE_AFTER_COLON)
        entries[name] = key, value
    return entries


def fields(node: Node, where: str, valid: Sequence[str], synonyms: Mapping[str, str] | None = None) -> dict[str, Node]:
    """The values of a map with fixed keys, by their proper spelling."""
    values: dict[str, Node] = {}
    keys: dict[str, Node] = {}
    for key, value in _pairs(node, where):
        written = key.text(f"a key in {where}")
        name = re.sub(r"[\s-]+", "_", written.strip().lower())
        name = (synonyms or {}).get(name, name)
        if name not in valid:
            raise key.error(f"unknown key `{written}` in {where}", _remedy(name, valid))
        if name in keys:
            raise repeated(name, key, keys[name], where)
        keys[name], values[name] = key, value
    return values


def repeated(name: str, key: Node, first: Node, where: str) -> InputError:
    earlier = f" (first on line {first.line})" if first.line else ""
    return key.error(f"`{name}` is repeated in {where}{earlier}", "Merge the two, or rename or remove one.")


def _pairs(node: Node, where: str) -> list[tuple[Node, Node]]:
    if node.value is None:
        return []
    if not isinstance(node.value, Pairs):
        remedy = "Write one `key: value` on each line, with a space after the colon."
        raise node.error(f"{where} must be a map, not {node.kind()}", remedy)
    return node.value.items


# Words from other modelling tools, which no spelling distance would connect.
_MEANT = {
    "constraints": "subject_to",
    "constraint": "subject_to",
    "st": "subject_to",
    "objective": "minimize",
    "parameters": "data",
    "params": "data",
    "settings": "options",
    "lb": "lower",
    "min": "lower",
    "ub": "upper",
    "max": "upper",
    "size": "shape",
    "init": "start",
    "initial": "start",
    "x0": "start",
    "boolean": "binary",
    "int": "integer",
    "whole": "integer",
    "path": "file",
}


def _remedy(name: str, valid: Sequence[str]) -> str:
    if name.partition(":")[0] in valid:
        return _SPACE_AFTER_COLON
    if name.isdigit():
        return "Write numbers with a decimal point and no commas."
    meant = _MEANT[name] if _MEANT.get(name) in valid else nearest(name, valid)
    return did_you_mean(meant) + f"The keys are {', '.join(valid)}."
