"""YAML as dicts, lists and scalars, for points and for values typed on the command line."""

from typing import Any

import numpy as np

from dcsolve.formats.keys import named
from dcsolve.formats.limits import Limits
from dcsolve.formats.syntax.nodes import Node, Pairs, refusing_deep_nesting


def parse_plain_yaml(text: str, path: str, limits: Limits) -> Any:
    from dcsolve.formats.syntax.yaml_tree import parse_yaml

    with refusing_deep_nesting(path):
        return _python(parse_yaml(text, path, limits))


def _python(node: Node) -> Any:
    if isinstance(node.value, Pairs):
        return {name: _python(value) for name, (_, value) in named(node, "the map").items()}
    if isinstance(node.value, list):
        return [_python(item) for item in node.value]
    return node.value.tolist() if isinstance(node.value, np.ndarray) else node.value
