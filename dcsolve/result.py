"""What a run returns. `formats/schemas/result.schema.json` describes each key."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from dcsolve import summary
from dcsolve.formats.errors import InputError, did_you_mean, nearest
from dcsolve.formats.strict_json import dumps, plain
from dcsolve.version import __version__

FORMAT = 1
EXIT_CODES = {"solved": 0, "error": 2, "feasible": 3, "unknown": 3, "infeasible": 4, "unbounded": 5}


@dataclass(repr=False)
class Result:
    """A point and what is proved about it, in plain JSON values. What is not available is None."""

    format: int = FORMAT
    version: str = __version__
    name: str | None = None
    problem: dict[str, Any] | None = None
    status: str | None = None
    termination: str | None = None
    message: str | None = None
    objective: float | None = None
    bound: dict[str, Any] | None = None
    variables: dict[str, Any] | None = None
    defined: dict[str, Any] | None = None
    labels: dict[str, Any] | None = None
    multipliers: dict[str, Any] | None = None
    bound_multipliers: dict[str, Any] | None = None
    certificate: dict[str, Any] | None = None
    starts: dict[str, Any] | None = None
    method: str | None = None
    inner: str | None = None
    options: dict[str, Any] | None = None
    iterations: dict[str, Any] | None = None
    seconds: dict[str, Any] | None = None
    trace: list[dict[str, Any]] | None = None
    signal: int | None = field(default=None, compare=False)
    """The signal that interrupted the run. It is no key of the result."""

    @property
    def exit_code(self) -> int:
        """What `dcsolve solve` exits with."""
        return 128 + self.signal if self.signal else EXIT_CODES[self.status or "unknown"]

    def to_dict(self) -> dict[str, Any]:
        """A copy of every key, with None for each number that is not finite."""
        return {key: plain(getattr(self, key)) for key in KEYS}

    def to_json(self, *, one_line: bool = False) -> str:
        """Strict JSON, with a line for each key unless `one_line`."""
        return dumps(self.to_dict(), one_line=one_line)

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "Result":
        """The result that `to_dict` gave. Other keys, such as those that a batch adds, are left out."""
        if not isinstance(keys, Mapping) or not isinstance(keys.get("status"), str) or "format" not in keys:
            raise InputError("this is not a result of dcsolve", "Give what `dcsolve solve` wrote.")
        if keys["format"] != FORMAT:
            raise InputError(f"only results of format {FORMAT} are known", "A newer dcsolve may read this one.")
        if keys["status"] not in EXIT_CODES:
            raise InputError(f"a result cannot have the status `{keys['status']}`", "Give what `dcsolve solve` wrote.")
        return cls(**{key: keys[key] for key in KEYS if key in keys})

    def array(self, name: str) -> Any:
        """A variable or a defined expression as a new NumPy array, with NaN where the result has no number."""
        import numpy as np

        values = self._values()
        if name not in values:
            meant = did_you_mean(nearest(str(name), list(values)[:10_000]))
            known = f"It has {', '.join(list(values)[:10])}." if values else "It has no point."
            raise KeyError(f"the result has no variable or defined expression `{name}`. {meant}{known}")
        if isinstance(value := values[name], Mapping):
            return np.array(np.array(value["real"], float) + 1j * np.array(value["imag"], float))
        return np.array(value, float)

    def __getitem__(self, name: str) -> Any:
        """As `array`, but under its labels if it has some and pandas has been imported."""
        array, labels, pandas = self.array(name), (self.labels or {}).get(name), sys.modules.get("pandas")
        if not (labels and pandas):
            return array
        if array.ndim == 1:
            return pandas.Series(array, index=labels, name=name)
        if array.ndim == 2 and array.shape.count(len(labels)) == 1:
            return pandas.DataFrame(array, **{"index" if len(array) == len(labels) else "columns": labels})
        return array

    def __contains__(self, name: object) -> bool:
        return name in self._values()

    __iter__ = None  # Python would otherwise try result[0], result[1], ...

    def _values(self) -> Mapping[str, Any]:
        return ChainMap(self.variables or {}, self.defined or {})

    def __str__(self) -> str:
        return summary.as_text(self, str(self.status))

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, objective={self.objective!r}, termination={self.termination!r})"


KEYS = tuple(entry.name for entry in fields(Result) if entry.name != "signal")
