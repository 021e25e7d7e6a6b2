"""The steps from a source to a Problem."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile, Document
from dcsolve.loader.digest import fingerprint
from dcsolve.loader.overrides import apply_overrides
from dcsolve.loader.sources import DOCUMENT_FORMATS, Opened, Source, open_source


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
    choice, entries = _choice_of_objective(opened, set or {})
    record = opened.record(limits, **choice)
    overrides = choice | apply_overrides(record, entries, Place(opened.shown), limits)
    if not isinstance(record, Document):
        from dcsolve.loader.bounds import with_ordered_bounds

        record = with_ordered_bounds(record, relax)
    if opened.kind == "nl":
        from dcsolve.loader.nonlinear.problem import nonlinear_problem

        problem: Problem = nonlinear_problem(record, relax, limits)
    elif isinstance(record, Document):
        from dcsolve.loader.document import build_problem

        problem = build_problem(record, opened.folder, relax, limits)
    else:
        from dcsolve.loader.program import program_problem

        problem = program_problem(record, relax, limits)
    content: Any = record if isinstance(opened.content, Mapping) else opened.content
    problem.sha256 = fingerprint(content, _files(opened, record), overrides)
    problem.name, problem.path, problem.overrides = problem.name or opened.stem, opened.path, overrides
    problem.format = opened.kind if format else None
    problem.load_seconds = time.perf_counter() - started
    return problem


def data_files(
    source: Source, *, set: Mapping[str, Any] | None = None, format: str | None = None, limits: Limits | None = None
) -> list[Path]:
    """The files that a problem reads besides its own, each once. They are not opened."""
    limits = limits or Limits()
    opened = open_source(source, format, limits)
    record = opened.record(limits) if opened.kind in DOCUMENT_FORMATS else None
    apply_overrides(record, _choice_of_objective(opened, set or {})[1], Place(opened.shown), limits)
    return _files(opened, record)


def _choice_of_objective(opened: Opened, entries: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """An .nl file takes `objno` as if it were data, so that a result records it. Returns that, and the rest."""
    rest = dict(entries)
    return {"objno": rest.pop("objno")} if opened.kind == "nl" and "objno" in rest else {}, rest


def _files(opened: Opened, record: Any) -> list[Path]:
    return list(filter(None, opened.name_files())) if opened.kind == "nl" else referenced_files(record, opened.folder)


def referenced_files(record: Any, folder: Path) -> list[Path]:
    if not isinstance(record, Document):
        return []
    from dcsolve.formats.data import data_path

    entries = [*record.data.values(), *(entry for fields in record.variables.values() for entry in fields.values())]
    return list(dict.fromkeys(data_path(entry.value, folder) for entry in entries if isinstance(entry.value, DataFile)))
