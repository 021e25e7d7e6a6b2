"""The steps from a source to a Problem."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.loader.digest import Hasher, combined
from dcsolve.loader.overrides import apply_overrides
from dcsolve.loader.sources import Opened, Source, open_source

if TYPE_CHECKING:
    from dcsolve.loader.origin import Origin


def load(
    source: Source,
    *,
    set: Mapping[str, Any] | None = None,
    format: str | None = None,
    relax: bool = False,
    limits: Limits | None = None,
) -> Problem:
    """The problem in a file, on stdin ("-") or in a dict.

    `set` replaces data entries by numbers, lists, arrays, or strings that are read as an entry of the file would be.
    `relax` makes integer and binary variables continuous.
    """
    started, limits = time.perf_counter(), limits or Limits()
    opened = open_source(source, format, limits)
    if opened.is_document:
        return origin_of(opened, set or {}, format, relax, limits).problem(started)
    from dcsolve.loader.bounds import with_ordered_bounds

    record, overrides = overridden_record(opened, set or {}, limits)
    record = with_ordered_bounds(record, relax)
    if opened.kind == "nl":
        from dcsolve.loader.nonlinear.problem import nonlinear_problem

        problem: Problem = nonlinear_problem(record, relax, limits)
    else:
        from dcsolve.loader.program import program_problem

        problem = program_problem(record, relax, limits)
    problem.sha256 = combined(map(Hasher().digest, (opened.content, *_name_files(opened))), overrides)
    problem.name, problem.path, problem.overrides = problem.name or opened.stem, opened.path, overrides
    problem.format = opened.kind if format else None
    problem.load_seconds = time.perf_counter() - started
    return problem


def origin_of(opened: Opened, entries: Mapping[str, Any], format: str | None, relax: bool, limits: Limits) -> "Origin":
    """Parse a document and replace its entries, without reading any data file."""
    from dcsolve.loader.origin import Origin

    document, overrides = overridden_record(opened, entries, limits)
    hasher = Hasher()
    digest = None if isinstance(opened.content, Mapping) else hasher.digest(opened.content)
    kind = opened.kind if format else None
    return Origin(document, opened.folder, relax, limits, opened.path, opened.stem, kind, digest, overrides, hasher)


def data_files(
    source: Source, *, set: Mapping[str, Any] | None = None, format: str | None = None, limits: Limits | None = None
) -> list[Path]:
    """The files that a problem reads besides its own, each once. They are not opened."""
    limits = limits or Limits()
    opened = open_source(source, format, limits)
    if not opened.is_document:
        return _name_files(opened)
    from dcsolve.loader.origin import referenced_files

    return referenced_files(overridden_record(opened, set or {}, limits)[0], opened.folder)


def overridden_record(opened: Opened, entries: Mapping[str, Any], limits: Limits) -> tuple[Any, dict[str, Any]]:
    """The record with its data entries replaced, and the replacements as a result stores them.

    An .nl file takes `objno`, the choice of its objective, as if it were a data entry, so that results store it too.
    """
    entries = dict(entries)
    choice = {"objno": entries.pop("objno")} if opened.kind == "nl" and "objno" in entries else {}
    record = opened.record(limits, **choice)
    return record, choice | apply_overrides(record, entries, Place(opened.shown), limits)


def _name_files(opened: Opened) -> list[Path]:
    return list(filter(None, opened.name_files())) if opened.kind == "nl" else []
