"""What SIGINT and SIGTERM do to a command: end it, wait for a write, or ask a batch to stop."""

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

from dcsolve.signals import STOPS, handling, not_ignored, noting_first


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised as SIGINT is, so that the same code cleans up after both."""


def raising_on_sigterm() -> AbstractContextManager[None]:
    return handling(not_ignored([signal.SIGTERM]), _raise_stop)


@contextmanager
def finishing_first() -> Iterator[None]:
    """Let a block, such as the writing of a result, end before a first SIGINT or SIGTERM is acted on."""
    received: list[int] = []
    with noting_first(not_ignored(), received.append):
        yield
    if received:
        _raise_stop(received[0], None)


@contextmanager
def stop_request() -> Iterator[list[int]]:
    """A list that gains the first signal. SIGINT counts even where the shell ignores it, as in a background job."""
    received: list[int] = []
    with handling(STOPS, _raise_stop), noting_first(STOPS, received.append):
        yield received


def _raise_stop(number: int, frame: FrameType | None) -> None:
    raise Terminated if number == signal.SIGTERM else KeyboardInterrupt
