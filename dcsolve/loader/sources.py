"""Opening a problem: its format, its content, and the reader that makes a record of it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dcsolve.formats.copies import located
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.extensions import DOCUMENT_FORMATS, FORMATS, format_of, named_format
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Document
from dcsolve.formats.source import HDF5_MAGIC, STDIN, binary_source, display_name, read_bytes
from dcsolve.formats.standard import read_program

Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass
class Opened:
    """A problem that is yet to be parsed."""

    path: str | None
    """None for a dict."""
    kind: str
    """One of `FORMATS`."""
    content: bytes | Path | Mapping[str, Any]
    """The unzipped bytes, the dict, or the path of an HDF5 file, which is read in place."""

    @property
    def shown(self) -> str:
        return "<dict>" if self.path is None else display_name(self.path)

    @property
    def is_file(self) -> bool:
        return self.path is not None and self.path != STDIN and os.path.isfile(located(self.path))

    @property
    def is_document(self) -> bool:
        return self.kind in DOCUMENT_FORMATS

    @property
    def folder(self) -> Path:
        """The folder to which the paths of data files are relative."""
        return Path(self.shown).parent if self.is_file and not self.shown.startswith("/dev/") else Path()

    @property
    def stem(self) -> str | None:
        name = Path(self.shown).name.encode(errors="replace").decode()  # YAML cannot hold undecodable bytes
        return Path(name[:-3] if name.lower().endswith(".gz") else name).stem if self.is_file else None

    def name_files(self) -> list[Path | None]:
        """The .row and .col files beside an .nl file. None stands for one that does not exist."""
        from dcsolve.formats.ampl.nl import name_files

        return [Path(file) if os.path.isfile(located(file)) else None for file in name_files(self.shown)]

    def record(self, limits: Limits, objno: int | None = None) -> Any:
        if self.is_document:
            return self._document(limits)
        assert isinstance(self.content, bytes)
        if self.kind == "nl":
            from dcsolve.formats.ampl.nl import read_nl

            names = (read_bytes(str(file), limits) if file else None for file in self.name_files())
            return read_nl(self.content, self.shown, limits, next(names), next(names), objno)
        return read_program(self.content, self.shown, self.kind, limits)

    def _document(self, limits: Limits) -> Document:
        from dcsolve.formats import document

        if isinstance(self.content, Mapping):
            return document.document_from_dict(self.content, limits)
        if isinstance(self.content, Path):
            return document.read_hdf5_document(self.shown, limits)
        return document.read_document(self.content, self.shown, self.kind, limits)


def read_record(source: Source, format: str | None = None, limits: Limits | None = None) -> Any:
    """The plain record of a problem: a Document, a QuadraticProgram, or the record of an AMPL file."""
    limits = limits or Limits()
    return open_source(source, format, limits).record(limits)


def open_source(source: Source, format: str | None, limits: Limits) -> Opened:
    if isinstance(source, Mapping):
        return Opened(None, "json", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem cannot be of type {type(source).__name__}", "Give the path of a file, or a dict.")
    path = os.fsdecode(source)
    kind = named_format(format) if format else format_of(path)
    content = binary_source(path, limits)
    if kind and kind not in FORMATS:
        raise InputError(
            f"the extension .{kind} names no problem format",
            f"Name the format with --format: {', '.join(FORMATS)}.",
            Place(path),
        )
    if isinstance(content, Path):
        if kind == "h5":
            return Opened(path, kind, content)
        content = read_bytes(path, limits)
    return Opened(path, kind or _guessed_format(content), content)


def _guessed_format(raw: bytes) -> str:
    """For stdin, and for a file with no extension. YAML too may begin with a brace."""
    if raw.startswith(HDF5_MAGIC):
        return "h5"
    if raw[:100].lstrip().startswith(b"{"):
        try:
            json.loads(raw)
        except (ValueError, RecursionError):
            return "yaml"
        return "json"
    return "yaml"
