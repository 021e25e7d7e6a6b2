"""Which reader a problem needs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dcsolve.formats.copies import located
from dcsolve.formats.errors import InputError, Place, did_you_mean, nearest
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Document
from dcsolve.formats.source import HDF5_MAGIC, STDIN, binary_source, display_name, extension, read_bytes
from dcsolve.formats.standard import PROGRAM_FORMATS, read_program

Source = str | os.PathLike[str] | Mapping[str, Any]

DOCUMENT_FORMATS = ("yaml", "json", "h5")
FORMATS = (*DOCUMENT_FORMATS, *PROGRAM_FORMATS, "nl")
SYNONYMS = {"yml": "yaml", "hdf5": "h5", "boxqp": "in", "qubo": "sparse"}


@dataclass
class Opened:
    """A problem that is yet to be parsed."""

    path: str | None
    kind: str
    content: bytes | Path | Mapping[str, Any]
    """Unzipped. Only an HDF5 file stays on disk."""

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
        """What the paths of its data files are relative to."""
        return Path(self.shown).parent if self.is_file and not self.shown.startswith("/dev/") else Path()

    @property
    def stem(self) -> str | None:
        name = Path(self.shown).name.encode(errors="replace").decode()  # YAML cannot hold undecodable bytes
        return Path(name[:-3] if name.lower().endswith(".gz") else name).stem if self.is_file else None

    def name_files(self) -> list[Path | None]:
        """Those beside an AMPL file that name its rows and its variables, where they exist."""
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
    kind = _named_format(format) if format else SYNONYMS.get(extension(path), extension(path))
    content = binary_source(path, limits)
    if kind and kind not in FORMATS:
        raise InputError(
            f"the extension .{kind} names no problem format",
            f"Name the format with --format: {', '.join(FORMATS)}.",
            Place(path),
        )
    if isinstance(content, bytes):
        return Opened(path, kind or _guessed_format(content), content)
    if kind == "h5":
        return Opened(path, kind, content)
    raw = read_bytes(path, limits)
    return Opened(path, kind or _guessed_format(raw), raw)


def _named_format(format: str) -> str:
    word = format.lower().lstrip(".")
    if (kind := SYNONYMS.get(word, word)) in FORMATS:
        return kind
    remedy = did_you_mean(nearest(word, FORMATS)) + f"The formats are {', '.join(FORMATS)}."
    raise InputError(f"there is no format `{format}`", remedy)


def _guessed_format(raw: bytes) -> str:
    if raw.startswith(HDF5_MAGIC):
        return "h5"
    if raw[:100].lstrip().startswith(b"{"):
        import json

        try:
            json.loads(raw)
        except (ValueError, RecursionError):
            return "yaml"
        return "json"
    return "yaml"
