"""Entrywise affine combinations of nodes. Any chain of signs, scalings, broadcasts and sums reduces to one `Form`."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.piecewise import net
from dcsolve.checker.graph import Call, Linear, Node
from dcsolve.checker.maps import IDENTITY, Diagonal, Gather
from dcsolve.checker.statement import NOWHERE

ZERO, ONE = np.zeros(()), np.ones(())


class Unsupported(Exception):
    """The model has a part that this solver cannot take."""


@dataclass(frozen=True)
class Primitive:
    """The function of a call that the user did not write."""

    name: str
    size: int
    parameters: tuple[Any, ...] = ()
    width: int = 1

    def of(self, *arguments: Node) -> Call:
        return Call(self, list(arguments), NOWHERE)  # type: ignore[arg-type]


class Term(NamedTuple):
    """`factors * source[places]`. With no places, each entry stays where it is."""

    source: Any
    places: Indices | None = None
    factors: Floats = ONE

    def is_like(self, other: "Term") -> bool:
        """Whether both read the same entries of the same source."""
        if self.source is not other.source or (self.places is None) != (other.places is None):
            return False
        return self.places is other.places or np.array_equal(self.places, other.places)  # type: ignore[arg-type]

    def gathered(self) -> Node:
        """The source at the places."""
        if self.places is None:
            return self.source
        return Linear(len(self.places), [(self.source, Gather(self.places))], None, NOWHERE)


@dataclass
class Form:
    """A sum of terms and an offset. Factors and offsets that are the same for all entries are single numbers."""

    size: int
    terms: list[Term]
    offset: Floats = field(default_factory=lambda: ZERO)

    @classmethod
    def of(cls, source: Any) -> "Form":
        return cls(source.size, [Term(source)])

    def scaled(self, factors: Floats) -> "Form":
        factors = compact(factors)
        terms = [term._replace(factors=compact(term.factors * factors)) for term in self.terms if factors.any()]
        return Form(self.size, terms, compact(self.offset * factors))

    def taken(self, places: Indices) -> "Form":
        def at(values: Floats) -> Floats:
            return values[places] if values.ndim else values

        terms = []
        for source, inner, factors in self.terms:
            own = places if inner is None else inner[places]
            is_plain = len(own) == source.size and np.array_equal(own, np.arange(len(own)))
            terms.append(Term(source, None if is_plain else own, at(factors)))
        return Form(len(places), terms, at(self.offset))

    def __add__(self, other: "Form") -> "Form":
        terms = list(self.terms)
        for term in other.terms:
            if (at := next((at for at, own in enumerate(terms) if own.is_like(term)), None)) is None:
                terms.append(term)
            else:
                terms[at] = term._replace(factors=compact(net(terms[at].factors, term.factors)))
        if self.offset.any() and other.offset.any():
            offset = net(self.offset, other.offset)
        else:
            offset = self.offset if self.offset.any() else other.offset
        return Form(self.size, [term for term in terms if term.factors.any()], offset)

    def ratio_to(self, other: "Form") -> Floats | None:
        """The factors that turn the other form's terms into this one's, or None if the terms are not proportional."""
        if self.size != other.size or len(self.terms) != len(other.terms):
            return None
        ratio = None
        for term in self.terms:
            if (match := next(filter(term.is_like, other.terms), None)) is None:
                return None
            if ratio is None:
                ratio = compact(np.where(term.factors == match.factors, 1.0, term.factors / match.factors))
            if not np.isfinite(ratio).all() or net(term.factors, -ratio * match.factors).any():
                return None
        return ratio

    def as_node(self) -> Linear:
        """The form as a node. No source may be a curve."""
        edges: list[Any] = [(term.gathered(), diagonal(term.factors)) for term in self.terms]
        return Linear(self.size, edges, np.broadcast_to(self.offset, self.size) if self.offset.any() else None, NOWHERE)


def compact(values: Floats) -> Floats:
    """The values as a single number, if all are equal."""
    values = np.asarray(values)
    is_uniform = values.ndim and values[0] == values[-1] and (values == values[0]).all()
    return np.asarray(values[0]) if is_uniform else values


def diagonal(factors: Floats) -> Diagonal:
    return IDENTITY if not factors.ndim and factors == 1 else Diagonal(factors)
