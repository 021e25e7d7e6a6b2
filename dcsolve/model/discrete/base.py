"""The one interface of discrete constraints."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Self

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.forms import Forms
from dcsolve.checker.graph import Formula
from dcsolve.checker.statement import Statement
from dcsolve.model.milp import Milp

FormsOf = Callable[[Formula], Forms]


class Discrete(ABC):
    """Points and bounds are in the user's units. The statement's inputs are the first columns of a `Milp`."""

    @classmethod
    @abstractmethod
    def of(cls, statement: Statement, forms_of: FormsOf) -> Iterable[Self]:
        """The statement's constraints of this kind. `forms_of` writes a formula in the columns of the `Milp`."""

    @abstractmethod
    def formulate(self, milp: Milp) -> None:
        """Add the binaries and rows that state this constraint."""

    def hold(self, x: Floats, lower: Floats, upper: Floats) -> None:  # noqa: B027
        """Narrow the bounds, in place, to the piece that is nearest to x."""

    def tighten(self, lower: Floats, upper: Floats) -> None:  # noqa: B027
        """Narrow the bounds of the columns, in place, without losing a point of any piece."""

    def bodies(self) -> Iterable[Forms]:
        """The forms that this constraint may require to be at most zero."""
        return ()

    def links(self) -> Iterable[Forms]:
        """Forms whose columns this constraint couples."""
        return ()
