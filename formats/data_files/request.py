"""What every reader of data files takes and returns."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from dcsolve.formats.errors import InputError, Place, did_you_mean, gist, nearest
from dcsolve.formats.limits import Limits

OLD_INDEX = re.compile(r"Unnamed: 0(?:\.[0-9]+)*(?:_[xy])?|\.\.\.1|__index_level_[0-9]+__")
"""The names that pandas, readr and Arrow give to row labels that were read back as a column."""


@dataclass(frozen=True)
class Request:
    source: Path | bytes
    place: Place
    limits: Limits
    name: str | None = None
    """The array or sheet that is asked for."""
    header: bool | None = None
    decimal: str | None = None
    comments: bool | None = None

    def open(self) -> BinaryIO:
        return self.source.open("rb") if isinstance(self.source, Path) else io.BytesIO(self.source)

    def content(self) -> bytes:
        return self.source.read_bytes() if isinstance(self.source, Path) else self.source

    def size(self) -> int:
        return self.source.stat().st_size if isinstance(self.source, Path) else len(self.source)

    def error(self, cause: str, remedy: str, line: int | None = None) -> InputError:
        return InputError(cause, remedy, Place(self.place.path, line))

    def choose(self, names: Sequence[str], kind: str = "array") -> str:
        """The array or sheet that is asked for, or the only one."""
        if self.name in names or (self.name is None and len(names) == 1):
            return self.name or names[0]
        if not names:
            raise self.error(f"the file holds no {kind}s", "Save it again.")
        listed = f"The file holds {', '.join(names[:20])}."
        if self.name is None:
            example = f"{Path(self.place.path).name}:{names[0]}"
            raise self.error(f"the file holds several {kind}s", f"Name one, as in {example}. {listed}")
        meant = nearest(self.name, names)
        raise self.error(f"there is no {kind} `{self.name}`", did_you_mean(meant) + listed)


@dataclass
class Contents:
    """All of an array or a table, before columns are picked. NaN stands for whatever is not a number."""

    values: Any
    always_matrix: bool = False
    """The format has no vectors, so that one row or one column means a vector."""
    header: list[str] | None = None
    lines: Sequence[int] | None = None
    """The line of each row."""
    faults: dict[int, InputError] = field(default_factory=dict)
    """By column, why it cannot be used."""
    is_boolean: Any = False
    """Whether the numbers stand for true and false: one answer for all, or an array with one for each column."""
    index_columns: Sequence[int] = ()
    """The columns that once labelled the rows. They are read only when asked for by name."""
    gap: str = "NaN"
    """What marks a missing value in the file."""


@contextmanager
def damaged_as_input_error(format_name: str, place: Place) -> Iterator[None]:
    """The libraries behind binary formats answer a damaged file with errors of any type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"the file is damaged, or is not {format_name}: {gist(error)}"
        raise InputError(cause, "Check its extension, or save it again.", place) from None
