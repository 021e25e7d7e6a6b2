"""MatrixMarket files, coordinate or array, with any symmetry.

SciPy's reader stops at the first letter that it does not know, and so takes `1.5D3` for 1.5 and `2,5` for 2.
"""

import re
from typing import Any

import numpy as np

from dcsolve.formats.data_files.arrays import sparse_from_entries
from dcsolve.formats.data_files.request import Contents, Request
from dcsolve.formats.text import decode

_BANNER = re.compile(
    r"\s*%+MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern|complex)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)\b",
    re.IGNORECASE,
)
_MIRROR_SIGN = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_SAVE_AGAIN = "Correct the line, or save the file again."


def read(request: Request) -> Contents:
    text = decode(request.content(), request.place)
    if not (banner := _BANNER.match(text)):
        remedy = "It must be like `%%MatrixMarket matrix coordinate real general`."
        raise request.error("the first line is not a MatrixMarket banner", remedy, 1)
    layout, field, symmetry = (word.lower() for word in banner.groups())
    lines = text.lower().replace("d", "e").split("\n")
    used = [number for number, line in enumerate(lines, 1) if line.lstrip()[:1] not in ("", "%")]
    sizes = lines[used[0] - 1].split() if used else []
    sparse, sign = layout == "coordinate", _MIRROR_SIGN[symmetry]
    if len(sizes) != 2 + sparse or not all(size.isdecimal() and len(size) < 19 for size in sizes):
        cause = f"expected the numbers of {'rows, columns and entries' if sparse else 'rows and columns'}"
        raise request.error(cause, _SAVE_AGAIN, used[0] if used else len(lines))

    height, width = int(sizes[0]), int(sizes[1])
    if sign and height != width:
        raise request.error(f"a {symmetry} matrix cannot be {height} by {width}", _SAVE_AGAIN, used[0])
    request.limits.check("numbers", int(sizes[2]) if sparse else height * width, "the matrix", request.place)
    declared = int(sizes[2]) if sparse else height * (height + sign) // 2 if sign else height * width
    if declared != len(used) - 1:
        cause = f"the header declares {declared} entries, but the file has {len(used) - 1}"
        raise request.error(cause, "Save or copy the file again.", used[0])
    table = _entries(lines, used[1:], 2 * sparse + {"pattern": 0 if sparse else 1, "complex": 2}.get(field, 1), request)
    parts = table[:, 2 * sparse :]
    values = parts @ [1, 1j] if field == "complex" else parts[:, 0] if parts.shape[1] else np.ones(len(table))
    mirrored = values.conj() if symmetry == "hermitian" else sign * values if sign else None
    if sparse:
        matrix = _coordinate(table[:, :2], values, mirrored, (height, width), used[1:], request)
        return Contents(matrix, always_matrix=True)
    if mirrored is None:
        return Contents(values.reshape((height, width), order="F"), always_matrix=True)
    matrix, (columns, rows) = np.zeros((height, width), values.dtype), np.triu_indices(height, int(sign < 0))
    matrix[columns, rows], matrix[rows, columns] = mirrored, values
    return Contents(matrix, always_matrix=True)


def _entries(lines: list[str], used: list[int], width: int, request: Request) -> Any:
    def parse(numbers: list[int]) -> Any:
        try:
            entries = np.loadtxt([lines[number - 1] for number in numbers], comments="%", ndmin=2)
        except ValueError:
            return None
        return entries if entries.shape[1] == width else None

    entries = parse(used) if used else np.zeros((0, width))
    if entries is not None:
        return entries
    while len(used) > 1:  # bisect to the first faulty line
        half = len(used) // 2
        used = used[:half] if parse(used[:half]) is None else used[half:]
    raise request.error(
        f"expected {('one number', 'two numbers', 'three numbers', 'four numbers')[width - 1]}", _SAVE_AGAIN, used[0]
    )


def _coordinate(
    positions: Any, values: Any, mirrored: Any, shape: tuple[int, int], used: list[int], request: Request
) -> Any:
    outside = ~((positions >= 1) & (positions <= shape) & (positions == np.floor(positions))).all(axis=1)
    if outside.any():
        cause = f"the entry is not inside the {shape[0]} by {shape[1]} matrix"
        raise request.error(cause, "MatrixMarket counts rows and columns from 1.", used[outside.argmax()])
    rows, columns = positions.T - 1
    if mirrored is not None:
        above, below = rows < columns, rows > columns
        twice = above & np.isin(columns + 1j * rows, (rows + 1j * columns)[below]) if above.any() else above
        if twice.any():
            cause = "the matrix is declared symmetric, but lists this entry on both sides of the diagonal"
            raise request.error(cause, "List one triangle, or declare it `general`.", used[twice.argmax()])
        off = above | below
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values = np.r_[values, mirrored[off]]
    return sparse_from_entries(shape, rows, columns, values, "the matrix", request.place, request.limits)
