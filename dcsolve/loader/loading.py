"""The steps from a source to a Problem."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.loader.digest import Hasher, fingerprint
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

    choice, entries = _choice_of_objective(opened, set or {})
    record = with_ordered_bounds(opened.record(limits, **choice), relax)
    overrides = choice | apply_overrides(record, entries, Place(opened.shown), limits)
    if opened.kind == "nl":
        from dcsolve.loader.nonlinear.problem import nonlinear_problem

        problem: Problem = nonlinear_problem(record, relax, limits)
    else:
        from dcsolve.loader.program import program_problem

        problem = program_problem(record, relax, limits)
    problem.sha256 = fingerprint(cast(bytes, opened.content), _files(opened, record), overrides)
    problem.name, problem.path, problem.overrides = problem.name or opened.stem, opened.path, overrides
    problem.format = opened.kind if format else None
    problem.load_seconds = time.perf_counter() - started
    return problem


def origin_of(opened: Opened, entries: Mapping[str, Any], format: str | None, relax: bool, limits: Limits) -> "Origin":
    """A document with its entries replaced. No data file has been read yet."""
    from dcsolve.loader.origin import Origin

    document, hasher = opened.record(limits), Hasher()
    overrides = apply_overrides(document, entries, Place(opened.shown), limits)
    digest = None if isinstance(opened.content, Mapping) else hasher.digest(opened.content)
    kind = opened.kind if format else None
    return Origin(document, opened.folder, relax, limits, opened.path, opened.stem, kind, digest, overrides, hasher)


def data_files(
    source: Source, *, set: Mapping[str, Any] | None = None, format: str | None = None, limits: Limits | None = None
) -> list[Path]:
    """The files that a problem reads besides its own, each once. They are not opened."""
    limits = limits or Limits()
    opened = open_source(source, format, limits)
    record = opened.record(limits) if opened.is_document else None
    apply_overrides(record, _choice_of_objective(opened, set or {})[1], Place(opened.shown), limits)
    return _files(opened, record)


def _choice_of_objective(opened: Opened, entries: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """An .nl file takes `objno` as if it were data, so that a result records it. Returns that, and the rest."""
    rest = dict(entries)
    return {"objno": rest.pop("objno")} if opened.kind == "nl" and "objno" in rest else {}, rest


def _files(opened: Opened, record: Any) -> list[Path]:
    if opened.is_document:
        from dcsolve.loader.origin import referenced_files

        return referenced_files(record, opened.folder)
    return list(filter(None, opened.name_files())) if opened.kind == "nl" else []
