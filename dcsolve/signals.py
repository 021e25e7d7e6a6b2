"""SIGINT and SIGTERM as requests to stop. The first is only noted, and a later one acts as it would have."""

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType

STOPS = (signal.SIGINT, signal.SIGTERM)
SECONDS_OF_ONE_SIGNAL = 0.5
"""`timeout` and some queues signal both a process and its group. Signals this close together count as one."""


@contextmanager
def noting_first(numbers: Sequence[int], note: Callable[[int], None]) -> Iterator[None]:
    """Within the block, the first of these signals does nothing but call `note`."""
    previous = {number: signal.getsignal(number) for number in numbers}
    first: float | None = None

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            note(number)
        elif time.monotonic() > first + SECONDS_OF_ONE_SIGNAL:
            signal.signal(number, previous[number])
            signal.raise_signal(number)

    with handling(numbers, handle):
        yield


def not_ignored(numbers: Sequence[int] = STOPS) -> list[int]:
    return [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]


@contextmanager
def handling(numbers: Sequence[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    before = {}
    with suppress(ValueError):  # Only the main thread may handle signals.
        before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
