"""Python's own settings while a deep or large syntax tree is built and walked."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from dcsolve.formats.limits import Limits

FRAMES_PER_LEVEL = 25
DEEPEST = 2_000


@contextmanager
def room_to_nest(limits: Limits) -> Iterator[None]:
    """Let Python recurse as deep as the limit on nesting allows."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + FRAMES_PER_LEVEL * int(min(limits.nesting, DEEPEST)))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would walk a large syntax tree again and again, though it has no cycles."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
