"""What SIGINT and SIGTERM do to a command: end it, wait for a write, or ask a batch to stop."""

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from types import FrameType

_STOPS = (signal.SIGINT, signal.SIGTERM)
_SECONDS_OF_ONE_SIGNAL = 0.5
"""`timeout` and some queues signal both a process and its group. Signals this close together count as one."""


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised as SIGINT is, so that the same code cleans up after both."""


def raising_on_sigterm() -> AbstractContextManager[None]:
    return _handling(_not_ignored([signal.SIGTERM]), _raise_stop)


@contextmanager
def finishing_first() -> Iterator[None]:
    """Let a block, such as the writing of a result, end before a first SIGINT or SIGTERM is acted on."""
    received: list[int] = []

    def note(number: int, frame: FrameType | None) -> None:
        if received:
            _raise_stop(number, frame)
        received.append(number)

    with _handling(_not_ignored(_STOPS), note):
        yield
    if received:
        _raise_stop(received[0], None)


class StopRequest:
    """The first signal asks a batch to stop, and a later one ends it at once."""

    def __init__(self) -> None:
        self.first, self._when = 0, 0.0

    def received(self) -> bool:
        return self.first != 0

    def note(self, number: int, frame: FrameType | None) -> None:
        if not self.first:
            self.first, self._when = number, time.monotonic()
        elif time.monotonic() > self._when + _SECONDS_OF_ONE_SIGNAL:
            _raise_stop(number, frame)


@contextmanager
def noting_signals() -> Iterator[StopRequest]:
    signals = StopRequest()
    with _handling(_STOPS, signals.note):
        yield signals


def _raise_stop(number: int, frame: FrameType | None) -> None:
    raise Terminated if number == signal.SIGTERM else KeyboardInterrupt


def _not_ignored(numbers: Sequence[int]) -> list[int]:
    return [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    before = {}
    with suppress(ValueError):  # Only the main thread may handle signals.
        before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
