"""The problem files that a batch's arguments name."""

import codecs
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.extensions import FORMATS, format_of
from dcsolve.formats.source import STDIN, unreadable


def problem_paths(arguments: Iterable[str], output: str | None) -> list[str]:
    """Sorted, each once. `-` stands for a list on stdin. Folders are searched, leaving out the shards of `output`."""
    named = [name for argument in arguments for name in (_listed() if argument == STDIN else [argument])]
    if not named:
        raise InputError("no problem is named", "Give files or folders, or `-` and a list of them on stdin.")
    if not any(map(os.path.lexists, named)):
        raise InputError("no such file or folder", "Check the path.", Place(named[0]))
    written = re.compile(r"\d+".join(map(re.escape, os.path.abspath(output or "").split("{shard}"))))
    paths: set[str] = set()
    for name in named:
        if os.path.isdir(name):
            paths.update(path for path in _search(name) if not written.fullmatch(os.path.abspath(path)))
        else:
            paths.add(name)
    if not paths:
        remedy = f"Their names must end in {', '.join('.' + kind for kind in FORMATS)}."
        raise InputError("the folder holds no problem files", remedy, Place(named[0]))
    return sorted({str(Path(path)) for path in paths})


def _listed() -> list[str]:
    """One path on each line, or paths that end in a zero byte, as `find -print0` writes them."""
    raw = sys.stdin.buffer.read()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16", "replace") if is_utf16 else os.fsdecode(raw.removeprefix(codecs.BOM_UTF8))
    names = text.split("\0") if "\0" in text else re.split("[\r\n]", text)
    return [name if os.path.lexists(name) else name.strip().strip('"') for name in names if name.strip()]


def _search(top: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise unreadable(error, Place(error.filename))

    for folder, folders, names in os.walk(top, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            path = os.path.join(folder, name)
            if not name.startswith(".") and format_of(name) in FORMATS and not _holds_only_data(path):
                yield path


def _holds_only_data(path: str) -> bool:
    if not path.lower().endswith((".h5", ".hdf5")) or not os.path.isfile(path):
        return False
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return "problem" not in file.attrs
    except Exception:
        return False  # its task reports the damage
