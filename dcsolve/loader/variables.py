"""From the fields of a variable to its record."""

from dataclasses import replace

import numpy as np

from dcsolve.checker.graph import Variable
from dcsolve.checker.point import upper_triangle
from dcsolve.formats.document import VARIABLE_FLAGS
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import Entry
from dcsolve.loader.domains import whole_bounds, with_zero
from dcsolve.loader.entries import Reader
from dcsolve.loader.fields import Fields


def build_variable(
    name: str, fields: dict[str, Entry], data: dict[str, Entry], reader: Reader, relax: bool
) -> Variable:
    """With `relax`, bounds are not rounded. The caller drops integrality once it knows the switches of `implies`."""
    own = Fields(name, fields, reader)
    if own.flags("complex").any():
        return _complex(own, data)
    variable = _with_domain(own, relax)
    if "start" in fields:
        variable.start = own.array("start", 0.0)
        own.require("start", np.isfinite(variable.start), "is infinite", "Give a finite point.")
    if "start_range" in fields:
        variable.start_range = own.start_range()
    if "labels" in fields:
        variable.labels = own.labels(data)
    return _symmetric(variable, own) if own.flags("symmetric").any() else variable


def _with_domain(own: Fields, relax: bool) -> Variable:
    """The variable with its bounds, its discrete kinds and its scale."""
    lower, upper = own.array("lower", -np.inf), own.array("upper", np.inf)
    own.require("lower", lower < np.inf, "is inf", "Write -inf, or leave it out, for no lower bound.")
    own.require("upper", upper > -np.inf, "is -inf", "Write inf, or leave it out, for no upper bound.")
    own.require("lower", lower <= upper, "is above its `upper`", "Check the order of the two bounds.")
    binary, integer, semicontinuous = map(own.flags, ("binary", "integer", "semicontinuous"))
    lower[binary], upper[binary] = np.ceil(np.maximum(lower[binary], 0)), np.floor(np.minimum(upper[binary], 1))
    own.require("binary", lower <= upper, "has bounds that allow neither 0 nor 1", "Widen or remove them.")
    lower, upper = whole_bounds(lower, upper, integer & (not relax))
    own.require("integer", lower <= upper, "has bounds with no whole number between them", "Widen them.")
    values = None
    if "values" in own.entries:
        own.require("semicontinuous", ~semicontinuous, "cannot stand beside `values`", "List 0 among the values.")
        values = own.listed(bool((integer | binary).any()) and not relax)
        first, last = values.searchsorted(lower), values.searchsorted(upper, side="right") - 1
        own.require("values", first <= last, "lists nothing within the bounds", "Widen or remove them.")
        lower, upper = values[first], values[last]
    lower, upper, threshold = with_zero(lower, upper, semicontinuous)
    scale = own.array("scale", 1.0)
    own.require("scale", (scale > 0) & (scale < np.inf), "is not positive and finite", "Give its typical size.")
    return Variable(own.name, own.shape, lower, upper, scale, integer | binary, threshold=threshold, values=values)


def _complex(own: Fields, data: dict[str, Entry]) -> Variable:
    """A real and an imaginary part for each entry. They share its scale and its range of starts."""
    own.require("complex", own.flags("complex"), "is false", "Declare the real entries as a variable of their own.")
    for key in ("lower", "upper", "values", *VARIABLE_FLAGS):
        if key in own.entries and key != "complex" and (key not in VARIABLE_FLAGS or own.flags(key).any()):
            remedy = "Write rows on real(z), imag(z) or abs(z) instead; for a Hermitian matrix, Z == Z.H."
            raise InputError(f"the complex variable `{own.name}` cannot have `{key}`", remedy, own.entries[key].place)
    fields = {key: entry for key, entry in own.entries.items() if key not in ("complex", "start")}
    real = build_variable(own.name, fields, data, own.reader, relax=False)
    arrays = {key: one.repeat(2) for key, one in vars(real).items() if isinstance(one, np.ndarray)}
    variable = replace(real, shape=(*real.shape, 2), is_complex=True, **arrays)  # type: ignore[arg-type]
    if real.start_range:
        variable.start_range = real.start_range[0].repeat(2), real.start_range[1].repeat(2)
    if start := own.entries.get("start"):
        parts = np.column_stack([own.broadcast("start", start, which) for which in ("real", "imag")])
        own.require("start", np.isfinite(parts[:, 0] + parts[:, 1]), "is infinite", "Give a finite point.")
        variable.start = parts.ravel()
    return variable


def _symmetric(whole: Variable, own: Fields) -> Variable:
    """The entries on and above the diagonal. Each keeps the bounds of its mirror image too."""
    if len(shape := whole.shape) != 2 or shape[0] != shape[1]:
        cause = f"`{whole.name}` is symmetric, and has the shape {shape}"
        raise InputError(cause, "Give it a square shape, such as [3, 3].", own.entries["symmetric"].place)
    places = np.arange(whole.size).reshape(shape)
    kept, mirror = places[np.triu_indices(shape[0])], places.T.ravel()
    whole.lower, whole.upper = (
        np.maximum(whole.lower, whole.lower[mirror]),
        np.minimum(whole.upper, whole.upper[mirror]),
    )
    own.require(
        "symmetric",
        whole.lower <= whole.upper,
        "leaves no value within the bounds of both mirror images",
        "Make the bounds symmetric.",
    )
    arrays = {key: one for key, one in vars(whole).items() if isinstance(one, np.ndarray) and key != "values"}
    for key in arrays.keys() - {"start"}:
        own.require(
            "symmetric", arrays[key] == arrays[key][mirror], f"needs a symmetric `{key}`, which fails", "Mirror it."
        )
    variable = replace(whole, is_symmetric=True, **{key: one[kept] for key, one in arrays.items()})  # type: ignore[arg-type]
    if whole.start is not None:
        variable.start = upper_triangle(whole.start.reshape(shape), own.title("start"), own.entries["start"].place)
    if whole.start_range:
        variable.start_range = whole.start_range[0][kept], whole.start_range[1][kept]
    return variable
