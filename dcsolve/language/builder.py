"""Makes the nodes of the graph. Each gets its site, and what is written twice becomes one node.

A reader enters a `Builder`, calls `locate` with the place in the source, and then calls functions of formulas.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import replace
from math import prod
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.equality import is_same, key_of
from dcsolve.checker.functions.base import Function
from dcsolve.checker.graph import Call, Edge, Formula, Linear, Node, Site
from dcsolve.formats.limits import Limits
from dcsolve.language.limits import LIMITS
from dcsolve.language.memo import Memo
from dcsolve.language.shapes import Shape
from dcsolve.language.syntax import Source

LONGEST_TEXT = 200

_ACTIVE: ContextVar["Builder"] = ContextVar("builder")


class Builder:
    """The context in which functions of formulas are called."""

    def __init__(self, limits: Limits | None = None, memo: Memo | None = None) -> None:
        self.limits = limits or Limits()
        self.memo = memo or Memo()
        """Holds all that changes while a model is built. State kept elsewhere would be missed by `with_data`."""
        self._exits = ExitStack()
        self.locate("objective", 0, "")

    def __enter__(self) -> Self:
        self._exits.callback(_ACTIVE.reset, _ACTIVE.set(self))
        self._exits.callback(LIMITS.reset, LIMITS.set(self.limits))
        self._exits.enter_context(np.errstate(all="ignore"))
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    def locate(self, row: str, at: int, text: str, source: Source | None = None) -> None:
        """Name the call that the next nodes come from."""
        self.memo.write("location", (row, at, text, source))

    def site(self) -> Site:
        row, at, text, source = self.memo.read("location")
        tidy = " ".join(text[:LONGEST_TEXT].split()) + "..." * (len(text) > LONGEST_TEXT)
        return Site(row, at, 0, tidy, source.place if source else None, source.text if source else "")

    def next_site(self) -> Site:
        """The site of the next call, with a new `part`."""
        site = self.site()
        part = self.memo.read(key := ("calls", site.row, site.at)) or 0
        self.memo.write(key, part + 1)
        return replace(site, part=part)

    def node(self, parts: list[object], make: Callable[[], Node]) -> Node:
        """The node with these parts, which is made only if there is none yet."""
        similar = self.memo.read(key := hash(tuple(map(key_of, parts)))) or ()
        for known, node in similar:
            if len(known) == len(parts) and all(map(is_same, known, parts)):
                return node
        self.memo.write(key, (*similar, (parts, node := make())), node.size)
        return node


def has_infinite_offsets() -> bool:
    return bool(_ACTIVE.get().memo.read("has infinite offsets"))


def linear(
    shape: Shape, edges: list[Edge], offset: Floats | None = None, offset_terms: Floats | None = None
) -> Formula:
    builder, size = _ACTIVE.get(), prod(shape)
    if offset is not None and not np.isfinite(offset).all():
        builder.memo.write("has infinite offsets", True)
    parts: list[object] = [size, offset, offset_terms]
    for node, step in edges:
        parts += [node, type(step), *step.parameters]
    return Formula(shape, builder.node(parts, lambda: Linear(size, edges, offset, builder.site(), offset_terms)))


def call(function: Function, arguments: Sequence[Formula | Floats], shape: Shape) -> Formula | Floats:
    """The outputs of a function of the entries of some values, in the given shape."""
    if not function.size:
        return np.zeros(shape)
    if not any(isinstance(argument, Formula) for argument in arguments):
        return function.value([np.ravel(argument) for argument in arguments]).reshape(shape)  # type: ignore[arg-type]
    builder = _ACTIVE.get()
    nodes = [(one if isinstance(one, Formula) else linear(one.shape, [], one.ravel())).node for one in arguments]
    site, parts = builder.next_site(), [type(function), function.size, *nodes, *function.parameters]
    return Formula(shape, builder.node(parts, lambda: Call(function, nodes, site)))
