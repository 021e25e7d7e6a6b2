"""The plain records that an .nl file is read into."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcsolve.formats.errors import Place
from dcsolve.formats.records import Floats, Indices, OrderedSet


class Node(NamedTuple):
    """One item of a prefix expression.

    Leaves: `variable` and `defined` take the next column of their block's `columns`, `number` the next of its
    `numbers`, and `exponent` is the constant `value`, as the second operand of `power` or `signpow`.
    The module `expressions` lists the operators. A condition is 1 where it holds, and 0 elsewhere.
    """

    operator: str
    operands: int = 0
    value: float = 0.0


@dataclass
class Block:
    """Summands of one shape. Summand s adds `weights[s]` times its value to function `rows[s]`."""

    shape: tuple[Node, ...]
    rows: Indices
    weights: Floats
    columns: Indices
    """One row for each summand, one column for each `variable` or `defined` leaf, from left to right."""
    numbers: Floats
    """Likewise for the `number` leaves."""
    lines: Indices
    """Where in the file each summand starts."""


@dataclass
class Functions:
    """Scalar functions, each a constant, linear entries (row, column, value) that add up, and summands.

    Sums, signs and constant factors at the top of an expression are multiplied out, so no shape starts with one.
    """

    constants: Floats
    linear: tuple[Indices, Indices, Floats]
    blocks: list[Block]


@dataclass(frozen=True)
class Options:
    """What the header asks the .sol file to repeat."""

    values: tuple[int, ...]
    bound_tolerance: float | None
    rows: int
    variables: int
    is_binary: bool = False


@dataclass
class NonlinearProgram:
    """An .nl file. Function 0 is the objective, and function k >= 1 is held between the sides k - 1."""

    place: Place
    name: str | None
    options: Options
    has_objective: bool
    maximize: bool
    defined: list[Functions]
    """Defined variables, in stages. Each stage's values are appended to the variables as further columns, which only
    later stages and `functions` use."""
    functions: Functions
    row_lower: Floats
    row_upper: Floats
    complements: tuple[Indices, Indices]
    """Indices into `row_lower`, and the variables. Such a row is 0, but may rise to its upper side where its
    variable is at the lower bound, and fall to its lower side at the upper bound. Each side is 0 or infinite."""
    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    """A binary is an integer whose bounds lie within [0, 1]."""
    start: Floats | None
    """NaN where the file gives only some."""
    names: list[str] | None
    row_names: list[str] | None
    sets: list[OrderedSet] = field(default_factory=list)
