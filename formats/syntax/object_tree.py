"""Python objects, and the JSON text that decodes to them, as nodes."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dcsolve.formats.data_files.frames import is_pandas
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.strict_json import syntax_error
from dcsolve.formats.syntax.nodes import Node, Pairs

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')


class _JsonObject(list[tuple[str, Any]]):
    """The members of a JSON object, repeated keys included."""


def parse_json(text: str, path: str, limits: Limits) -> Node:
    if not text.strip():
        return Node(None, path)
    try:
        value = json.loads(text, object_pairs_hook=_JsonObject, strict=False)
    except json.JSONDecodeError as error:
        raise syntax_error(error, path) from None
    except ValueError:
        raise InputError("a number has too many digits", "Write it with an exponent.", Place(path)) from None
    return _Converter(path, limits, _lines_of_strings(text), 1).node(value, 1)


def from_python(value: Any, path: str, limits: Limits) -> Node:
    return _Converter(path, limits, iter(()), None).node(value, 1)


def _lines_of_strings(text: str) -> Iterator[int]:
    """The line of each string. The JSON decoder keeps no positions, but gives the strings in the same order."""
    line, counted = 1, 0
    for string in _STRING.finditer(text):
        line += text.count("\n", counted, string.start())
        counted = string.start()
        yield line


class _Converter:
    def __init__(self, path: str, limits: Limits, lines: Iterator[int], line: int | None) -> None:
        self.path, self.limits, self.lines, self.line = path, limits, lines, line

    def node(self, value: Any, depth: int) -> Node:
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str):
            self.line = next(self.lines, self.line)
        node = Node(value, self.path, self.line)
        if isinstance(value, Mapping | list | tuple | range):
            self.limits.check("nesting", depth, "the depth of lists and maps", node.place)
            self.limits.check("numbers", len(value), "the length of a list", node.place)
            node.value = self._collection(value, depth + 1)
        elif hasattr(value, "__array__") and not isinstance(value, np.ndarray) and not is_pandas(value):
            node.value = np.asarray(value)
        return node

    def _collection(self, value: Any, depth: int) -> Any:
        if isinstance(value, Mapping | _JsonObject):
            pairs = value.items() if isinstance(value, Mapping) else value
            return Pairs([(self.node(key, depth), self.node(item, depth)) for key, item in pairs])
        if set(map(type, value)) == {float}:
            return np.array(value)
        return [self.node(item, depth) for item in value]
