"""The numerical settings. One table makes each a flag of `solve`, a key under `options` and a Python keyword."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from dcsolve.formats.errors import InputError, Place, did_you_mean, nearest

if TYPE_CHECKING:
    from dcsolve.formats.records import Entry


@dataclass(frozen=True)
class Settings:
    """How to solve. Where a value is None, the solver chooses."""

    method: str = "alm"
    power: float | None = None
    inner: str = "auto"
    preset: str | None = None
    rho: float | None = None
    sigma: float | None = None
    alpha: float | None = None
    epsilon: float | None = None
    eta: float | None = None
    delta: float | None = None
    tol: float = 1e-6
    certificate_budget: int = 1000
    time_limit: float | None = None
    max_iterations: int | None = None
    starts: int = 1
    seed: int = 0
    jobs: int = 1
    search: float | None = None
    gap: float | None = None
    absolute_gap: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The settings as strict JSON values, which `resolve` reads back."""
        return {name: as_strict_json(value) for name, value in vars(self).items()}


def as_strict_json(value: Any) -> Any:
    """The value of a setting, with the word `inf` for infinity."""
    return "inf" if value == math.inf else value


@dataclass(frozen=True)
class Setting:
    """What one setting takes: one of `choices`, or a number from `least` on and under `below`."""

    name: str
    help: str
    metavar: str = "X"
    choices: tuple[str, ...] = ()
    whole: bool = False
    least: float = 0
    strict: bool = False
    """Whether `least` itself is refused."""
    below: float = math.inf
    infinite: bool = False
    """Whether `inf` is allowed."""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def allowed(self) -> str:
        if self.choices:
            return " or ".join(filter(None, [", ".join(self.choices[:-1]), self.choices[-1]]))
        number = "a whole number" if self.whole else "a number"
        lower = f"above {self.least:g}" if self.strict else f"of at least {self.least:g}"
        upper = f" and below {self.below:g}" if self.below < math.inf else ""
        return f"{number} {lower}{upper}{', or inf' if self.infinite else ''}"

    def check(self, value: Any, place: Place | None = None) -> Any:
        """The value in its proper type. Text is read as the command line would have it."""
        word = str(value).strip().lower()
        if word in self.choices:
            return word
        if not self.choices and self._holds(number := _number(value)):
            return int(number) if self.whole else float(number)
        meant = nearest(word, self.choices)
        remedy = did_you_mean(meant) + f"It takes {self.allowed}."
        raise InputError(f"the setting `{self.name}` cannot be `{str(value)[:40]}`", remedy, place)

    def _holds(self, number: float) -> bool:
        if number == math.inf:
            return self.infinite
        large_enough = number > self.least if self.strict else number >= self.least
        return large_enough and number < self.below and not (self.whole and number % 1)


def _number(value: Any) -> float:
    """NaN for what is not a number."""
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return _number(kind(value))
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) < 1e308 else math.nan
    return float(value)


_TABLE = (
    Setting(
        "method",
        "Augmented Lagrangian, penalty method, or successive convex approximation alone.",
        choices=("alm", "pm", "sca"),
    ),
    Setting("power", "The power p of the penalty in `pm`.", "P", least=1),
    Setting(
        "inner", "The solver of the subproblems.", choices=("auto", "gradient", "osqp", "newton", "conic", "spectral")
    ),
    Setting("preset", "Run the algorithm and parameters as published.", choices=("paper",)),
    Setting("rho", "The first penalty weight.", strict=True),
    Setting("sigma", "The factor by which the penalty weight grows.", least=1, strict=True),
    Setting("alpha", "In `alm`, the weight grows at least as the multipliers' norm to 1 + alpha.", strict=True),
    Setting("epsilon", "Pieces within this of the largest are tried; inf tries all.", infinite=True),
    Setting("eta", "The first accuracy to which a penalised problem is solved."),
    Setting("delta", "The first accuracy to which a convex subproblem is solved."),
    Setting("tol", "The tolerance of the certificate.", strict=True, below=1),
    Setting("certificate_budget", "The most leaves that a certificate may have.", "N", whole=True, least=1),
    Setting("time_limit", "Stop after S seconds, loading and certifying included.", "S", infinite=True),
    Setting("max_iterations", "Stop after N outer iterations.", "N", whole=True),
    Setting("starts", "Solve from N points, and keep the best.", "N", whole=True, least=1),
    Setting("seed", "The seed of further starts and of the search.", "N", whole=True),
    Setting("jobs", "Use N processes. The answer does not depend on it.", "N", whole=True, least=1),
    Setting("search", "Look for better points for S seconds. Unset: a few cheap moves; 0: none.", "S"),
    Setting("gap", "Search until the optimum is proved to within G of the objective's size.", "G"),
    Setting("absolute_gap", "Search until the optimum is proved to within A.", "A"),
)
GLOBAL_GAP = 1e-4
"""The gap within which a point counts as optimal, and for which `--global` is short."""
SETTINGS = {setting.name: setting for setting in _TABLE}

# Names from other solvers, which no spelling distance would connect.
_MEANT = {
    "global": "gap",
    "tolerance": "tol",
    "solver": "inner",
    "algorithm": "method",
    "threads": "jobs",
    "timeout": "time_limit",
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
}


def resolve(file_options: "Mapping[str, Entry]", given: Mapping[str, Any]) -> Settings:
    """The settings of a run. What is `given` wins over the file's options, and None means not given."""
    from_file = _checked([(key, entry.value, entry.place) for key, entry in file_options.items()])
    chosen = from_file | _checked([(key, value, None) for key, value in given.items()])
    if chosen.get("time_limit") == math.inf:
        del chosen["time_limit"]
    return Settings(**chosen)


def find_setting(key: str, place: Place | None = None) -> Setting:
    """The setting of that name, in any letter case and with `-` or `_`."""
    name = "_".join(key.lower().replace("-", " ").split())
    if name in SETTINGS:
        return SETTINGS[name]
    meant = _MEANT.get(name) or nearest(name, tuple(SETTINGS))
    remedy = did_you_mean(meant) + f"The settings are {', '.join(SETTINGS)}."
    raise InputError(f"unknown setting `{key}`", remedy, place)


def _checked(entries: list[tuple[str, Any, Place | None]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value, place in entries:
        setting = find_setting(key, place)
        if value is None:
            continue
        if setting.name in values:
            raise InputError(f"the setting `{setting.name}` is given twice", "Remove one.", place)
        values[setting.name] = setting.check(value, place)
    return values
