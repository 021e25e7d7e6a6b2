"""The hash that ties a result to its input. It does not depend on where the files lie."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dcsolve.formats.copies import located
from dcsolve.formats.errors import Place
from dcsolve.formats.records import Document, is_sparse
from dcsolve.formats.source import unreadable

CHUNK = 1 << 16


def fingerprint(source: bytes | Path | Document, files: Sequence[Path], overrides: Mapping[str, Any]) -> str:
    """The SHA-256 of the hashes of the source and of each data file, followed by the overrides."""
    whole = hashlib.sha256()
    for part in (source, *files):
        whole.update(_digest(part))
    whole.update(json.dumps(overrides, sort_keys=True).encode())
    return whole.hexdigest()


def _digest(part: bytes | Path | Document) -> bytes:
    if isinstance(part, Path):
        try:
            with open(located(part), "rb") as stream:
                return hashlib.file_digest(stream, "sha256").digest()
        except OSError as error:
            raise unreadable(error, Place(str(part))) from None
    digest = hashlib.sha256()
    for piece in [part] if isinstance(part, bytes) else _pieces(part):
        digest.update(piece)
    return digest.digest()


def _hashed_fields(record: Any) -> Iterator[Any]:
    """A field that a record gains counts only where it is set, so that stored results keep their hash."""
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if field.compare and not (value is None and field.metadata.get("hashed_if_set")):
            yield value


def _pieces(value: Any) -> Iterator[Any]:
    """The bytes of a record that has no file."""
    if isinstance(value, np.ndarray):
        yield f"array{value.shape};".encode()
        flags: Any = ["external_loop", "buffered", "zerosize_ok"]
        kind = "<f8" if value.dtype.kind in "fb" else "<i8"
        for chunk in np.nditer(value, flags, op_dtypes=[kind], order="C", buffersize=CHUNK):
            yield np.ascontiguousarray(chunk).data
    elif is_sparse(value):
        yield from _pieces(["sparse", value.shape, value.indptr, value.indices, value.data])
    elif dataclasses.is_dataclass(value):
        yield from _pieces(list(_hashed_fields(value)))
    elif isinstance(value, dict | list | tuple):
        yield f"list{len(value)};".encode()
        for item in value.items() if isinstance(value, dict) else value:
            yield from _pieces(item)
    else:
        yield f"{value!r};".encode()
