"""From the fields of a variable to its record."""

from dataclasses import replace
from math import prod

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.graph import Variable
from dcsolve.checker.point import upper_triangle
from dcsolve.formats.data import read_labels
from dcsolve.formats.document import VARIABLE_FLAGS
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import DataFile, Entry
from dcsolve.language import affine
from dcsolve.language.affine import Shape
from dcsolve.language.calls import whole_numbers
from dcsolve.language.complex_values import part
from dcsolve.language.limits import reserve_shape
from dcsolve.language.operands import data_of
from dcsolve.loader.domains import whole_bounds, with_zero
from dcsolve.loader.entries import Reader, faults_at


def build_variable(
    name: str, fields: dict[str, Entry], data: dict[str, Entry], reader: Reader, relax: bool
) -> Variable:
    """With `relax`, bounds are not rounded. The caller drops integrality once it knows the switches of `implies`."""
    own = _Fields(name, fields, reader)
    if own.flags("complex").any():
        return _complex(own, data)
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
    if "values" in fields:
        own.require("semicontinuous", ~semicontinuous, "cannot stand beside `values`", "List 0 among the values.")
        values = own.listed(bool((integer | binary).any()) and not relax)
        first, last = values.searchsorted(lower), values.searchsorted(upper, side="right") - 1
        own.require("values", first <= last, "lists nothing within the bounds", "Widen or remove them.")
        lower, upper = values[first], values[last]
    lower, upper, threshold = with_zero(lower, upper, semicontinuous)
    scale = own.array("scale", 1.0)
    own.require("scale", (scale > 0) & (scale < np.inf), "is not positive and finite", "Give its typical size.")
    variable = Variable(name, own.shape, lower, upper, scale, integer | binary, threshold=threshold, values=values)
    if "start" in fields:
        variable.start = own.array("start", 0.0)
        own.require("start", np.isfinite(variable.start), "is infinite", "Give a finite point.")
    if "start_range" in fields:
        variable.start_range = own.start_range()
    if "labels" in fields:
        variable.labels = own.labels(data)
    return _symmetric(variable, own) if own.flags("symmetric").any() else variable


def _complex(own: "_Fields", data: dict[str, Entry]) -> Variable:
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
        parts = np.column_stack([own.spread("start", start, which) for which in ("real", "imag")])
        own.require("start", np.isfinite(parts[:, 0] + parts[:, 1]), "is infinite", "Give a finite point.")
        variable.start = parts.ravel()
    return variable


def _symmetric(whole: Variable, own: "_Fields") -> Variable:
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
        "symmetric", whole.lower <= whole.upper, "joins bounds that do not overlap", "Make the bounds symmetric."
    )
    arrays = {key: one for key, one in vars(whole).items() if isinstance(one, np.ndarray) and key != "values"}
    for key in arrays.keys() - {"start"}:
        own.require("symmetric", arrays[key] == arrays[key][mirror], f"meets a `{key}` that is not so", "Mirror it.")
    variable = replace(whole, is_symmetric=True, **{key: one[kept] for key, one in arrays.items()})  # type: ignore[arg-type]
    if whole.start is not None:
        variable.start = upper_triangle(whole.start.reshape(shape), own.title("start"), own.entries["start"].place)
    if whole.start_range:
        variable.start_range = whole.start_range[0][kept], whole.start_range[1][kept]
    return variable


class _Fields:
    def __init__(self, name: str, entries: dict[str, Entry], reader: Reader) -> None:
        self.name, self.entries, self.reader = name, entries, reader
        self.shape: Shape = ()
        if entry := entries.get("shape"):
            with faults_at(entry):
                self.shape = whole_numbers(reader.read(entry, name), self.title("shape"))
                if min(self.shape, default=1) < 1:
                    raise InputError(
                        f"{self.title('shape')} is {self.shape}",
                        "Lengths are 1 or more. A scalar has no shape, and bounds go under `lower` and `upper`.",
                    )
                reserve_shape(self.shape)

    def title(self, key: str) -> str:
        return f"`{key}` of `{self.name}`"

    def array(self, key: str, default: float) -> Floats:
        return self.spread(key, self.entries[key]) if key in self.entries else np.full(prod(self.shape), default)

    def flags(self, key: str) -> Mask:
        given = self.array(key, 0.0)
        self.require(key, (given == 0) | (given == 1), "is neither true nor false", f"Write {key}: true.")
        return given == 1

    def listed(self, must_be_whole: bool) -> Floats:
        entry, title = self.entries["values"], self.title("values")
        with faults_at(entry):
            values = affine.as_floats(data_of(self.reader.read(entry, self.name), title))
            if values.squeeze().ndim > 1 or not values.size or not np.isfinite(values).all():
                remedy = "All entries share one list, such as [10, 16, 25]. For other lists, declare other variables."
                raise InputError(f"{title} is not one list of finite numbers", remedy)
            if must_be_whole and (values % 1).any():
                raise InputError(f"{title} lists a fraction for an integer", "Remove it, or remove `integer`.")
        return np.unique(values) + 0.0

    def spread(self, key: str, entry: Entry, which: str | None = None) -> Floats:
        """`which` picks a part of a value that may be complex."""
        with faults_at(entry):
            given = self.reader.read(entry, self.name)
            values = data_of(part(given, which) if which else given, self.title(key))
            try:
                return np.broadcast_to(values, self.shape).flatten()
            except ValueError:
                raise InputError(
                    f"{self.title(key)} has the shape {values.shape}, and the variable has the shape {self.shape}",
                    "Give one number, or an array that broadcasts to the variable's `shape`.",
                ) from None

    def require(self, key: str, holds: Mask, fault: str, remedy: str) -> None:
        if not holds.all():
            index = ", ".join(map(str, np.unravel_index(holds.argmin(), self.shape))) if self.shape else ""
            where = f" at {self.name}[{index}]" if index else ""
            raise InputError(f"{self.title(key)} {fault}{where}", remedy, self.entries[key].place)

    def start_range(self) -> tuple[Floats, Floats]:
        entry = self.entries["start_range"]
        ends = entry.value
        if not isinstance(ends, list):
            with faults_at(entry):
                ends = np.atleast_1d(data_of(self.reader.read(entry, self.name), self.title("start_range")))
        if len(ends) != 2:
            raise InputError(f"{self.title('start_range')} is not a pair", "Write [low, high].", entry.place)
        low, high = (self.spread("start_range", Entry(end, entry.place)) for end in ends)
        usable = np.isfinite(high - low) & (low <= high)
        self.require("start_range", usable, "is empty or infinite", "Write [low, high] with finite low <= high.")
        return low, high

    def labels(self, data: dict[str, Entry]) -> list[str] | None:
        entry, reader = self.entries["labels"], self.reader
        labels = entry.value
        if isinstance(labels, str):
            source = data[labels]
            labels = source.value if isinstance(source.value, DataFile) else source.labels
            if labels is None:
                return None  # plain numbers, which is also how a result stores a frame that replaced an entry
        if isinstance(labels, DataFile):
            labels = reader.read_once(read_labels, labels, entry.place)
        if len(labels) not in (prod(self.shape), *self.shape):
            raise InputError(
                f"`{self.name}` has the shape {self.shape}, and {len(labels)} labels",
                "Give one for each entry, or for each row or column of a matrix. A table takes `columns` and `drop`.",
                entry.place,
            )
        return labels
