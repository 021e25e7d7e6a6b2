"""A CVXPY variable as a variable of a problem file."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.cvxpy.draft import Draft, dense
from dcsolve.cvxpy.matrices import semidefinite
from dcsolve.cvxpy.structure import is_symmetric, listed_entries, stored_places
from dcsolve.cvxpy.terms import Term
from dcsolve.formats.errors import InputError
from dcsolve.loader.domains import whole_bounds

_COMPLEX = {"hermitian": "(({0} + {0}.T) + 1j * ({0} - {0}.T)) / 2", "imag": "1j * {0}", "complex": "{0}"}
"""Each kind of complex variable as a formula of the stored one. A Hermitian or imaginary one is stored as real."""


@dataclass
class Unknown:
    """A CVXPY variable and the one that is stored for it. If it is symmetric, diagonal or sparse, that is a vector."""

    variable: Any
    name: str
    fields: dict[str, Any]
    places: Indices
    """For each entry of the variable, the number from 1 of the stored entry that it equals, or 0 for a zero."""
    term: Term
    kept: Indices
    """For each stored entry, its flat index in the CVXPY variable."""

    def value(self, stored: Any) -> Floats:
        return np.asarray(np.append(0.0, stored)[self.places])

    def start(self) -> Floats | None:
        """The stored entries of the variable's present value."""
        start = _start(self.variable)
        return None if start is None else start.ravel()[self.kept].reshape(self.fields.get("shape", ()))


@dataclass
class ComplexUnknown(Unknown):
    kind: str

    def value(self, stored: Any) -> Any:
        if self.kind == "hermitian":
            return (stored + stored.T + 1j * (stored - stored.T)) / 2
        return 1j * stored if self.kind == "imag" else stored

    def start(self) -> Any:
        start = _start(self.variable)
        return start if start is None or self.kind == "complex" else start.real + start.imag


def _declare_complex(draft: Draft, variable: Any, name: str, warm_start: bool) -> Unknown:
    kind = next(kind for kind in _COMPLEX if variable.attributes[kind])
    others = [
        key
        for key, value in variable.attributes.items()
        if key not in _COMPLEX and value is not None and value is not False
    ]
    if others or (kind == "hermitian" and variable.ndim != 2):
        cause = f"the complex variable `{variable.name()}` cannot be {others[0] if others else 'a stack of matrices'}"
        raise InputError(cause, "Say that with constraints.")
    fields: dict[str, Any] = {"shape": list(variable.shape)} | ({"complex": True} if kind == "complex" else {})
    term, places = Term(_COMPLEX[kind].format(name), variable.shape, kind == "complex"), stored_places(variable)
    unknown = ComplexUnknown(variable, name, fields, places, term, places.ravel() - 1, kind)
    if warm_start and (start := unknown.start()) is not None:
        fields["start"] = draft.constant(start, f"{name}_start").text
    return unknown


def declare(draft: Draft, variable: Any, name: str, *, relax: bool, warm_start: bool) -> Unknown:
    if variable.is_complex():
        return _declare_complex(draft, variable, name, warm_start)
    places = stored_places(variable)
    numbers, firsts = np.unique(places, return_index=True)
    kept = firsts[numbers > 0]
    shape = variable.shape if len(kept) == variable.size else (len(kept),)
    lower, upper, integer = _limits(draft, variable)
    if is_symmetric(variable):
        lower, upper, integer = np.maximum(lower, lower.mT), np.minimum(upper, upper.mT), integer | integer.mT
    integer = integer & (not relax)
    lower, upper = whole_bounds(lower, upper, integer)
    kind = "integer" if (integer & ((lower < 0) | (upper > 1))).any() else "binary"

    fields: dict[str, Any] = {"shape": list(shape)} if shape else {}
    given = {"lower": (lower, -np.inf), "upper": (upper, np.inf), kind: (integer, False)}
    if warm_start and (start := _start(variable)) is not None:
        given["start"] = start, np.nan
    for key, (array, default) in given.items():
        entries = array.ravel()[kept]
        if not (entries == default).all():
            is_uniform = (entries == entries[0]).all()
            fields[key] = (
                entries[0].item() if is_uniform else draft.constant(entries.reshape(shape), f"{name}_{key}").text
            )
    if ends := getattr(variable, "sample_bounds", None):  # where `best_of` draws its starts
        ends = [np.broadcast_to(dense(end), variable.shape).ravel()[kept].reshape(shape) for end in ends]
        fields["start_range"] = [draft.constant(end).text for end in ends]
    term = draft.gather([Term(name, shape)], places)
    for attribute, relation in (("PSD", ">>"), ("NSD", "<<")):
        if variable.attributes[attribute]:
            draft.domains[semidefinite(term, relation)] = None
    return Unknown(variable, name, fields, places, term, kept)


def _limits(draft: Draft, variable: Any) -> tuple[Floats, Floats, Any]:
    """The lower and upper bounds, and which entries are whole."""
    attributes = variable.attributes
    lower = np.full(variable.shape, 0.0 if attributes["nonneg"] or attributes["pos"] else -np.inf)
    upper = np.full(variable.shape, 0.0 if attributes["nonpos"] or attributes["neg"] else np.inf)
    if variable.bounds is not None:
        low, high = (
            draft.numbers(bound, "a bound") if isinstance(bound, cp.Expression) else dense(bound)
            for bound in variable.bounds
        )
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    boolean = listed_entries(variable, variable.boolean_idx)
    lower, upper = np.where(boolean, np.maximum(lower, 0), lower), np.where(boolean, np.minimum(upper, 1), upper)
    return lower, upper, boolean | listed_entries(variable, variable.integer_idx)


def _start(variable: Any) -> Floats | None:
    value = variable.value_sparse if variable.attributes["sparsity"] else variable.value
    if value is None or not np.isfinite(start := dense(value)).all():
        return None
    return start.reshape(variable.shape)
