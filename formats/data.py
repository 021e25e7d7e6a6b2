"""Data files: finding the file that a reference names, and choosing its reader."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dcsolve.formats.copies import located
from dcsolve.formats.data_files import hdf5, matlab, matrix_market, numpy_files, parquet, table, workbook
from dcsolve.formats.data_files.request import Contents, Request
from dcsolve.formats.data_files.selection import picked_columns, select
from dcsolve.formats.errors import InputError, Place, nearest
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile
from dcsolve.formats.source import binary_source, extension, unreadable

Reader = Callable[[Request], Contents]

READERS: dict[str, Reader] = {
    "csv": table.read,
    "tsv": table.read,
    "txt": table.read,
    "dat": table.read,
    "xlsx": workbook.read,
    "xlsm": workbook.read,
    "parquet": parquet.read,
    "npy": numpy_files.read_npy,
    "npz": numpy_files.read_npz,
    "mtx": matrix_market.read,
    "mat": matlab.read,
    "h5": hdf5.read,
    "hdf5": hdf5.read,
}
_WORKBOOK = "this kind of workbook is not supported", "Save it as CSV, or as .xlsx with no password."
_PICKLE = "the file is a pickle, which could run code", "Save the array with numpy.save, or as CSV."
_REFUSED = {
    **dict.fromkeys(("xlsb", "xls", "ods"), _WORKBOOK),
    **dict.fromkeys(("pkl", "pickle"), _PICKLE),
    **dict.fromkeys(("feather", "rds", "rdata"), ("this format is not supported", "Save the table as CSV.")),
}
_ARCHIVE = re.compile(r"(.+?\.(?:npz|mat|h5|hdf5|xls[xmb]?|ods)(?:\.gz)?):(.*)", re.IGNORECASE | re.DOTALL)


def names_a_file(text: str) -> bool:
    """Whether a string under `data` is a file rather than an expression."""
    kind = extension(_split(text)[0])
    return kind in READERS or kind in _REFUSED


def data_path(reference: DataFile, folder: Path) -> Path:
    """The file itself, without `:name`."""
    file = os.path.expanduser(_split(reference.file)[0])
    written_on_windows = "\\" in file and not os.path.exists(located(folder / file))
    return folder / (file.replace("\\", "/") if written_on_windows else file)


def read_data(reference: DataFile, folder: Path, place: Place, limits: Limits) -> Any:
    """The dense or sparse array that a reference picks. `place` is where the reference stands in the problem."""
    return select(_contents(reference, folder, place, limits), reference, place, str(data_path(reference, folder)))


def read_labels(reference: DataFile, folder: Path, place: Place, limits: Limits) -> list[str]:
    """The names of the columns that a reference picks."""
    contents = _contents(reference, folder, place, limits)
    if contents.header is None:
        remedy = "Give the labels as a list, or say `header: true` if the first row holds them."
        raise InputError(f"{reference.file} has no header to take labels from", remedy, place)
    return [contents.header[column] for column in picked_columns(contents, reference, place)]


def _split(file: str) -> tuple[str, str | None]:
    match = _ARCHIVE.fullmatch(file)
    return (match[1], match[2].strip() or None) if match else (file, None)


def _contents(reference: DataFile, folder: Path, place: Place, limits: Limits) -> Contents:
    path = data_path(reference, folder)
    if refusal := _REFUSED.get(extension(str(path))):
        raise InputError(f"{reference.file}: {refusal[0]}", refusal[1], place)
    if not os.path.isfile(located(path)):
        raise _not_found(path, place)
    # A path of "-" is a file here, never stdin.
    source = binary_source(os.path.join(".", path), limits)
    settings = reference.header, reference.decimal, reference.comments
    request = Request(source, Place(str(path)), limits, _split(reference.file)[1], *settings)
    try:
        return _reader(request)(request)
    except OSError as error:
        raise unreadable(error, request.place) from None


def _reader(request: Request) -> Reader:
    """The reader that the extension names, unless the first bytes show another format."""
    reader = READERS.get(extension(request.place.path), table.read)
    with request.open() as stream:
        head = stream.read(16)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise request.error(*_WORKBOOK)
    if reader is table.read and head.startswith(b"PK\x03\x04"):
        remedy = "End a workbook's name in .xlsx, or save it as CSV. Unpack an archive."
        raise request.error("the file is a workbook or a zip archive, not text", remedy)
    if head.startswith(b"PAR1\x15"):  # pandas's manual names such a file .parquet.gzip
        return parquet.read
    if head.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")) and reader is not matlab.read:
        raise request.error(*_PICKLE)
    # As tables, these would be misread: a banner is a comment, and MATLAB's arrays are transposed.
    if head.lower().startswith(b"%%matrixmarket"):
        return matrix_market.read
    return matlab.read if head.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) else reader


def _not_found(path: Path, place: Place) -> InputError:
    remedy = "Paths are relative to the folder of the problem file."
    if os.path.isdir(path):
        return InputError(
            f"{path} is a folder, not a regular file", "Name one file; join the parts of a table first.", place
        )
    if os.path.exists(path):
        return InputError(f"the data file {path} is not a regular file", remedy, place)
    if re.search("[\x00-\x1f]", str(path)):
        remedy = "Between double quotes, \\n and \\t are escapes. Write the path with / or in single quotes."
        return InputError(f"the data file {str(path)!r} does not exist", remedy, place)
    try:
        meant = nearest(path.name, [name for name in os.listdir(path.parent) if names_a_file(name)])
    except (OSError, ValueError):
        meant = None
    hint = f"Did you mean {meant}? " if meant else ""
    return InputError(f"the data file {path} does not exist", hint + remedy, place)
