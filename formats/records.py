"""The plain records that readers return and writers take."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcsolve.formats.errors import Place

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def is_sparse(value: Any) -> bool:
    """Whether this is a SciPy sparse array, told without importing SciPy."""
    return hasattr(value, "tocsr")


def map_of_parts(value: Any) -> dict[str, Any] | None:
    """A sparse matrix or a complex value as the map that a problem file holds. None for anything else."""
    if is_sparse(value) and len(value.shape) == 2:
        entries = value.tocoo()
        return {"shape": value.shape, "rows": entries.row, "columns": entries.col, "values": entries.data}
    if isinstance(value, np.ndarray | complex) and np.iscomplexobj(value):
        return {"real": value.real, "imag": value.imag}
    return None


@dataclass
class DataFile:
    """A reference to a data file. Columns go by header name or by number, counted from 0."""

    file: str
    """As written, with any `:name` suffix."""
    columns: list[str | int] | None = None
    drop: list[str | int] | None = None
    missing: str = "error"
    shape: Any = None
    """None, or a list of whole numbers and expressions, or one expression."""
    header: bool | None = None
    """Whether a table's first row names its columns. None: detect it."""
    decimal: str | None = None
    """A table's decimal mark, "." or ",". None: detect it."""
    comments: bool | None = field(default=None, metadata={"hashed_if_set": True})
    """Whether a table's lines that begin with `#`, `%` or `//` are comments. None: detect it."""
    alongside: "list[DataFile]" = field(default_factory=list, compare=False, repr=False)
    """The problem's references that drop rows of the same file. All lose the same rows, and so stay aligned."""


@dataclass
class Entry:
    """One value of a problem file, and where it stands.

    The value is a number, a bool, an expression (str), a NumPy array, a SciPy sparse array, a DataFile, or a nested
    list that mixes numbers and strings.
    """

    value: Any
    place: Place
    labels: list[str] | None = field(default=None, compare=False)
    """The column names of a frame, or the index of a series, for a variable whose `labels` names this entry."""


@dataclass
class Document:
    """A problem written in the expression language: a YAML, JSON or HDF5 file, or a dict, with its keys checked."""

    place: Place
    name: str | None = None
    description: str | None = None
    data: dict[str, Entry] = field(default_factory=dict)
    variables: dict[str, dict[str, Entry]] = field(default_factory=dict)
    """Name to fields, which `VARIABLE_KEYS` lists."""
    variable_places: dict[str, Place] = field(default_factory=dict)
    define: dict[str, Entry] = field(default_factory=dict)
    objective: Entry | None = None
    maximize: bool = False
    rows: dict[str, Entry] = field(default_factory=dict)
    options: dict[str, Entry] = field(default_factory=dict)


@dataclass
class OrderedSet:
    """A special ordered set: at most `order` of the columns are nonzero, and these are neighbours in the list."""

    name: str | None
    order: int
    columns: list[int]


@dataclass
class QuadraticProgram:
    """A standard file: quadratic rows over scalar variables.

    Row 0 is the objective, and row k >= 1 is held between `row_lower[k - 1]` and `row_upper[k - 1]`. A row's value is
    the sum of `v * x[j]` over its linear entries (k, j, v) and of `v * x[i] * x[j]` over its quadratic entries
    (k, i, j, v). Repeated entries add up.
    """

    place: Place
    name: str | None
    maximize: bool
    constant: float
    linear: tuple[Indices, Indices, Floats]
    quadratic: tuple[Indices, Indices, Indices, Floats]
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    names: list[str] | None = None
    """None where the format names no variables."""
    row_names: list[str] | None = None
    start: Floats | None = None
    semicontinuous: list[int] = field(default_factory=list)
    """The columns that may be 0 as well as within their bounds."""
    sets: list[OrderedSet] = field(default_factory=list)
    indicators: dict[int, tuple[int, bool]] = field(default_factory=dict)
    """For an index into `row_lower`, the binary column and the value at which that row holds."""
