"""The route from each kind of record to each format."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dcsolve.conversion.documents import program_document, self_contained
from dcsolve.conversion.programs import quadratic_program
from dcsolve.formats.document_writer import write_document
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Document
from dcsolve.formats.standard.mps_writer import write_mps
from dcsolve.loader.bounds import kept_integers, with_ordered_bounds
from dcsolve.loader.document import Memos, build_problem
from dcsolve.loader.loading import overridden_record
from dcsolve.loader.program import program_problem
from dcsolve.loader.sources import Source, open_source


def convert(
    source: Source,
    kind: str,
    *,
    set: Mapping[str, Any] | None = None,
    format: str | None = None,
    relax: bool = False,
    limits: Limits | None = None,
) -> bytes:
    """The problem as the content of one file that needs no data files. `kind` is yaml, json, h5, mps or qps."""
    limits = limits or Limits()
    opened = open_source(source, format, limits)
    place, is_mps = Place(opened.shown), kind in ("mps", "qps")
    record, _ = overridden_record(opened, set or {}, limits)
    if isinstance(record, Document):
        record.name = record.name or opened.stem
        problem = build_problem(record, opened.folder, relax, limits, {}, Memos.unrecorded())
        if not is_mps:
            return write_document(self_contained(record, problem, opened.folder, limits), kind)
        comments = "".join(f"* {line}\n" for line in (record.description or "").splitlines())
        return comments.encode() + write_mps(quadratic_program(problem, place, limits))
    if opened.kind == "nl":
        from dcsolve.loader.nonlinear.problem import nonlinear_problem

        record = quadratic_program(nonlinear_problem(with_ordered_bounds(record, relax), relax, limits), place, limits)
    program = replace(record, name=record.name or opened.stem, integer=kept_integers(record, relax))
    if is_mps:
        return write_mps(program)
    program = with_ordered_bounds(program, relax)
    (variable,) = program_problem(program, relax, limits).variables
    return write_document(program_document(program, variable), kind)
