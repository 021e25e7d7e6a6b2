"""The fields of one variable, such as `lower` and `start`, evaluated and broadcast to its shape."""

from math import prod

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.formats.data import read_labels
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import DataFile, Entry
from dcsolve.language import affine
from dcsolve.language.affine import Shape
from dcsolve.language.calls import whole_numbers
from dcsolve.language.complex_values import part
from dcsolve.language.limits import reserve_shape
from dcsolve.language.operands import data_of
from dcsolve.loader.entries import Reader, faults_at


class Fields:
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
        return self.broadcast(key, self.entries[key]) if key in self.entries else np.full(prod(self.shape), default)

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

    def broadcast(self, key: str, entry: Entry, which: str | None = None) -> Floats:
        """A flat array with a number for each entry. `which` is "real" or "imag" for a value that may be complex."""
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
        """Refuse the field `key` at the first entry where `holds` is false."""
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
        low, high = (self.broadcast("start_range", Entry(end, entry.place)) for end in ends)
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
