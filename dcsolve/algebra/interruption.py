"""How a long computation learns that its run must stop."""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")

SHORT = 0.25
"""Seconds. A call that is predicted to take longer is split into steps, or left to a thread that can be abandoned."""
POLL = 0.05
"""Seconds between two looks at the deadline."""

MUST_STOP: ContextVar[Callable[[], bool]] = ContextVar("must_stop", default=lambda: False)
"""Tells whether the run in progress has passed its deadline or received a signal."""


def must_stop() -> bool:
    return MUST_STOP.get()()


def unless_stopped(call: Callable[[], Value]) -> Value | None:
    """The value of a native call that releases the GIL, or None if the run must stop first.

    The call then ends in the background. It must not use BLAS, whose buffers are unmapped when the process exits.
    """
    if must_stop():
        return None
    values: list[Value] = []
    errors: list[Exception] = []

    def work() -> None:
        try:
            values.append(call())
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=work, daemon=True)  # an executor's thread would be waited for at exit
    thread.start()
    while thread.is_alive():
        if must_stop():
            return None
        thread.join(POLL)
    if errors:
        raise errors[0]
    return values[0]
