"""The hash that ties a result to its input. It does not depend on where the files lie."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dcsolve.formats.copies import located
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.records import is_sparse
from dcsolve.formats.source import unreadable

CHUNK = 1 << 16


def combined(digests: Iterable[bytes], overrides: Mapping[str, Any]) -> str:
    """The SHA-256 of the hashes of the source and of each data file, followed by the overrides."""
    return hashlib.sha256(b"".join(digests) + json.dumps(overrides, sort_keys=True).encode()).hexdigest()


class Hasher:
    """Hashes files and records. It remembers files and large arrays, so that `with_data` need not hash them again."""

    def __init__(self, files: Mapping[Path, bytes] | None = None) -> None:
        self._files = dict(files or {})
        self._arrays: dict[int, tuple[Any, bytes, Any]] = {}
        """By the id of an array: the array, the hash of what came before it, and the hash's state after it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Hasher, (self._files,)  # the state of a hash cannot be pickled

    def keeping(self, arrays: Iterable[Any]) -> "Hasher":
        """A copy that remembers the files, and only these arrays."""
        copy = Hasher(self._files)
        copy._arrays = {key: self._arrays[key] for key in map(id, arrays) if key in self._arrays}
        return copy

    def has_changed(self, file: Path) -> bool:
        """Whether the file was hashed earlier, and is different now."""
        try:
            return file in self._files and self._files[file] != _file_digest(file)
        except InputError:
            return True

    def digest(self, part: Any) -> bytes:
        """The SHA-256 of bytes, of a file or of a record."""
        if isinstance(part, Path):
            if part not in self._files:
                self._files[part] = _file_digest(part)
            return self._files[part]
        state = hashlib.sha256()
        for piece in [part] if isinstance(part, bytes) else _pieces(part):
            if isinstance(piece, bytes):
                state.update(piece)
            else:
                state = self._after(state, piece)
        return state.digest()

    def _after(self, state: Any, array: Any) -> Any:
        before, known = state.digest(), self._arrays.get(id(array))
        if known and known[1] == before:
            return known[2].copy()
        for piece in _array_pieces(array):
            state.update(piece)
        if array.size >= CHUNK:
            self._arrays[id(array)] = array, before, state.copy()
        return state


def _file_digest(path: Path) -> bytes:
    try:
        with open(located(path), "rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except OSError as error:
        raise unreadable(error, Place(str(path))) from None


@cache
def _hashed_fields(kind: type) -> list[tuple[str, bool]]:
    """Each field, and whether it is skipped when None. Fields added after format 1 are, so stored hashes still hold."""
    return [(field.name, "hashed_if_set" in field.metadata) for field in dataclasses.fields(kind) if field.compare]


def _pieces(record: Any) -> list[Any]:
    """What is hashed of a record, in order: bytes for its structure and scalars, and its arrays as they are."""
    pieces, pending = [], [record]
    while pending:
        value = pending.pop()
        if isinstance(value, dict | list | tuple):
            pieces.append(b"list%d;" % len(value))
            pending += reversed(value.items() if isinstance(value, dict) else value)
        elif hasattr(value, "__dataclass_fields__"):
            fields = _hashed_fields(type(value))  # type: ignore[arg-type]
            pending.append(
                [item for name, if_set in fields if (item := getattr(value, name)) is not None or not if_set]
            )
        else:
            pieces.append(value if isinstance(value, np.ndarray) or is_sparse(value) else f"{value!r};".encode())
    return pieces


def _array_pieces(value: Any) -> Iterator[Any]:
    if is_sparse(value):
        for piece in _pieces(["sparse", value.shape, value.indptr, value.indices, value.data]):
            yield from [piece] if isinstance(piece, bytes) else _array_pieces(piece)
        return
    yield f"array{value.shape};".encode()
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    kind = {"f": "<f8", "b": "<f8", "c": "<c16"}.get(value.dtype.kind, "<i8")
    for chunk in np.nditer(value, flags, op_dtypes=[kind], order="C", buffersize=CHUNK):
        yield np.ascontiguousarray(chunk).data
