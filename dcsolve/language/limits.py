"""The limits in force while a graph is built."""

from contextvars import ContextVar

from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits

MOST_AXES = 16

LIMITS: ContextVar[Limits | None] = ContextVar("limits", default=None)
_DEFAULT = Limits()


def limits() -> Limits:
    return LIMITS.get() or _DEFAULT


class OverLimit(InputError):
    """A limit is exceeded. Unlike other errors, it does not make a generator try again item by item."""


def check(name: str, amount: float, what: str) -> None:
    try:
        limits().check(name, amount, what)
    except InputError as error:
        raise OverLimit(error.cause, error.remedy) from None


def reserve(count: float) -> None:
    """Refuse an array of this many numbers if it is over the limit."""
    if count > limits().numbers:
        check("numbers", count, f"an array of {count:.3g} numbers")


def reserve_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > MOST_AXES:
        raise InputError(f"an array of {len(shape)} axes has too many", f"Use at most {MOST_AXES}.")
    count = 1.0
    for length in shape:
        count *= max(length, 1)
    reserve(count)
