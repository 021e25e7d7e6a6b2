"""A problem in the user's own terms: what every reader and bridge produces."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dcsolve.algebra.arrays import Indices, Mask
from dcsolve.checker.statement import Statement
from dcsolve.expression.graph import Expression, Variable
from dcsolve.formats.errors import InputError

if TYPE_CHECKING:
    from dcsolve.loader.origin import Origin


@dataclass(eq=False)
class Constraint:
    """The rows `expression <= 0`, or `== 0` where `equality` holds. The parts of `a <= b <= c` share a name."""

    name: str
    expression: Expression
    equality: Mask
    """Flat, an entry for each row."""
    text: str = ""
    names: list[str] | None = None
    """A name for each row, from a standard file. The two sides of a range share theirs, the lower first."""
    implicit: bool = False
    """Whether it is the domain of a function, which the user did not write."""


@dataclass(eq=False)
class Cardinality:
    """In each member of a family, at most `limits[member]` groups of `entries` may hold a nonzero.

    The constraint of the same name states this as a row: the smallest magnitudes of groups add up to zero. This record
    tells the solver which zeros must be exact, and which swaps of support to try.
    """

    name: str
    entries: Expression
    """Affine, of shape (members, groups, entries of a group)."""
    limits: Indices


@dataclass(eq=False, repr=False)
class Problem:
    """A loaded problem."""

    name: str | None
    variables: list[Variable]
    objective: Expression | None
    maximize: bool = False
    objective_text: str = ""
    constraints: list[Constraint] = field(default_factory=list)
    cardinalities: list[Cardinality] = field(default_factory=list)
    defined: dict[str, Expression] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    """The file's settings, as `Entry` records; they are checked when it is solved."""
    path: str | None = None
    format: str | None = None
    """The format, if the caller named one."""
    overrides: dict[str, Any] = field(default_factory=dict)
    relaxed: bool = False
    """Whether integer variables were made continuous."""
    origin: "Origin | None" = None
    """What `with_data` rebuilds from. None for a standard file, which has no data entries."""
    sha256: str | None = None
    load_seconds: float = 0.0
    statement: Statement = field(kw_only=True)
    """The model as it was written, which is all that the checker reads."""

    def __repr__(self) -> str:
        rows = sum(each.formula.size for each in self.statement.constraints)
        return f"Problem(name={self.name!r}, variables={self.statement.size}, rows={rows})"

    def with_data(self, /, **entries: Any) -> "Problem":
        """The same model on other data, as `load` would give it with `set=entries`. This problem stays as it is."""
        started = time.perf_counter()
        if self.origin is None:
            raise InputError("this problem has no data entries", "Only problem files and dicts have them.")
        return self.origin.with_data(entries).problem(started)
