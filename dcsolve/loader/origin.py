"""What a problem in the expression language was built from, kept so that it can be built again on other data."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dcsolve.expression.problem import Problem
from dcsolve.formats.data import data_path
from dcsolve.formats.document import align_dropped_rows
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile, Document
from dcsolve.language.memo import Memo
from dcsolve.loader.digest import Hasher, combined
from dcsolve.loader.document import Memos, build_problem
from dcsolve.loader.overrides import apply_overrides, replace_entries

MOST_RECORDED = 10_000
"""A result lists a replaced entry only up to this size, since a path would repeat a large one in every result."""


@dataclass(frozen=True)
class Origin:
    document: Document
    folder: Path
    relax: bool
    limits: Limits
    path: str | None
    stem: str | None
    format: str | None
    digest: bytes | None
    """The hash of the problem's file. None for a dict, for which `document` is hashed instead."""
    overrides: dict[str, Any]
    hasher: Hasher
    unrecorded: frozenset[str] = frozenset()
    """The entries that were replaced and are too large for `overrides`."""
    tables: dict[str, Any] = field(default_factory=dict)
    """What has been read from data files."""
    memos: Memos = field(default_factory=Memos.unrecorded)
    """The steps of the latest build, which the next may reuse."""

    def with_data(self, entries: Mapping[str, Any]) -> "Origin":
        document = replace(self.document, data=dict(self.document.data))
        for name, entry in document.data.items():
            # `align_dropped_rows` changes these references, so the new document needs its own copies.
            if isinstance(entry.value, DataFile) and entry.value.missing == "drop":
                document.data[name] = replace(entry, value=replace(entry.value))
        large = {name: value for name, value in entries.items() if getattr(value, "size", 0) > MOST_RECORDED}
        small = {name: value for name, value in entries.items() if name not in large}
        replace_entries(document, large, self.limits)
        overrides = {name: value for name, value in self.overrides.items() if name not in large}
        overrides |= apply_overrides(document, small, document.place, self.limits)
        align_dropped_rows(document.data)
        unrecorded = self.unrecorded.difference(small).union(large)
        origin = replace(self, document=document, overrides=overrides, unrecorded=unrecorded)
        if any(map(self.hasher.has_changed, self._files_wanted(document, entries))):
            return replace(origin, hasher=Hasher(), tables={}, memos=Memos.unrecorded())
        hasher = self.hasher.keeping([entry.value for entry in document.data.values()])
        return replace(origin, hasher=hasher, tables=dict(self.tables))

    def _files_wanted(self, document: Document, names: Collection[str]) -> set[Path]:
        """The files to read again: those that the new entries name, and those that may now lose other rows."""
        new, old = ([each.data[name].value for name in names] for each in (document, self.document))
        dropping = [value for value in old if isinstance(value, DataFile) and value.missing == "drop"]
        return {data_path(value, self.folder) for value in new + dropping if isinstance(value, DataFile)}

    def problem(self, started: float) -> Problem:
        """`started` is when loading began, by `time.perf_counter`."""
        # Relaxing changes the variables after they are made, so a later build cannot reuse them.
        memos = Memos.unrecorded() if self.relax else Memos(*map(Memo, self.memos))
        problem = build_problem(self.document, self.folder, self.relax, self.limits, self.tables, memos)
        for memo in memos:
            memo.finish()
        problem.sha256, problem.origin = self._sha256(), replace(self, memos=memos)
        problem.name, problem.path, problem.overrides = problem.name or self.stem, self.path, self.overrides
        problem.format, problem.load_seconds = self.format, time.perf_counter() - started
        return problem

    def unrecorded_labels(self) -> set[str]:
        """The variables labelled by a replaced array. A result stores a frame without its column names."""
        arrays = [name for name in self.overrides if not isinstance(self.document.data[name].value, DataFile)]
        variables = self.document.variables.items()
        return {name for name, fields in variables if "labels" in fields and fields["labels"].value in arrays}

    def _sha256(self) -> str:
        parts: list[Any] = referenced_files(self.document, self.folder)
        if self.digest and self.unrecorded:
            parts.append({name: self.document.data[name].value for name in sorted(self.unrecorded)})
        source = self.digest or self.hasher.digest(self.document)
        return combined([source, *map(self.hasher.digest, parts)], self.overrides)


def referenced_files(document: Document, folder: Path) -> list[Path]:
    fields = (entry for fields in document.variables.values() for entry in fields.values())
    entries = [*document.data.values(), *fields]
    return list(dict.fromkeys(data_path(entry.value, folder) for entry in entries if isinstance(entry.value, DataFile)))
