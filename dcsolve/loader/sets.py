"""The special ordered sets of a standard file, as rows and records of a statement."""

from collections.abc import Iterable, Sequence

import numpy as np

from dcsolve.checker.graph import Variable
from dcsolve.checker.statement import NonzeroLimit, Rows
from dcsolve.formats.records import OrderedSet
from dcsolve.formats.standard.entries import unused_name
from dcsolve.language import affine
from dcsolve.language.builder import Builder
from dcsolve.language.discrete import ordered_sets

SETS = "special ordered sets"


def set_names(sets: Sequence[OrderedSet], row_names: Iterable[str]) -> list[str]:
    taken = set(row_names)
    return [unused_name(one.name or f"sos{number}", taken) for number, one in enumerate(sets, 1)]


def set_rows(
    sets: Sequence[OrderedSet], variable: Variable, row_names: Iterable[str], builder: Builder
) -> tuple[list[Rows], list[NonzeroLimit]]:
    """One block of rows for all the sets of one order and length. A set too short to forbid anything has no row."""
    alike: dict[tuple[int, int], dict[str, list[int]]] = {}
    for name, one in zip(set_names(sets, row_names), sets, strict=True):
        if len(one.columns) > one.order:
            alike.setdefault((one.order, len(one.columns)), {})[name] = one.columns
    blocks, limits = [], []
    for number, ((order, _), members) in enumerate(alike.items()):
        builder.locate(SETS, number, f"the sets of type {order}")
        entries = affine.take(affine.of_node(variable), np.array(list(members.values())))
        rows, limit = ordered_sets(next(iter(members)) if len(members) == 1 else SETS, entries, order, 1)
        assert limit is not None
        equality = np.zeros(len(members), bool)
        blocks.append(Rows(limit.name, affine.as_formula(rows), equality, SETS, list(members), limits_nonzeros=True))
        limits.append(limit)
    return blocks, limits
