"""Builds a model again on other data, without repeating the steps that the change does not affect.

A builder keeps all its state in a `Memo`, as values that are replaced and never changed. A step of an earlier build can
then stand for the same step of this one, if everything that it read is still the very same object.
"""

from collections.abc import Callable, Hashable
from operator import is_
from typing import Any, NamedTuple, TypeVar

Outcome = TypeVar("Outcome")

ROOM = 500_000
"""The most numbers that recorded steps may keep alive.

A larger model records none, as its arrays take the time anyway.
"""
WRITE_SIZE = 10
"""How many numbers each write counts as, which also bounds the length of the record."""


class _Step(NamedTuple):
    inputs: tuple[Any, ...]
    accesses: list[tuple[bool, Hashable, Any]]
    """In order: whether it was a write, the key and the value."""
    outcome: Any
    size: int


class Memo:
    """The state of one build. It records its steps if it is given an `earlier` one, which may be empty."""

    def __init__(self, earlier: "Memo | None" = None) -> None:
        self.state: dict[Hashable, Any] = {}
        self._earlier = {} if earlier is None else earlier.state
        self._room = -1 if earlier is None else ROOM
        self._accesses: list[tuple[bool, Hashable, Any]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()  # steps are matched by identity, which pickling loses

    def read(self, key: Hashable) -> Any:
        """None if nothing was written."""
        value = self.state.get(key)
        if self._room >= 0:
            self._accesses.append((False, key, value))
        return value

    def write(self, key: Hashable, value: Any, size: int = 0) -> None:
        self.state[key] = value
        if self._room >= 0:
            self._accesses.append((True, key, value))
            self._room -= WRITE_SIZE + size

    def step(self, key: Hashable, work: Callable[[], Outcome], *inputs: Any) -> Outcome:
        """What `work` returns. It may depend only on the key, the inputs and what it reads here."""
        if self._room < 0:
            return work()
        step = self._earlier.get(key)
        if step is None or not self._replayed(step, inputs):
            first, room = len(self._accesses), self._room
            outcome = work()
            self._room -= getattr(getattr(outcome, "value", outcome), "size", 0)
            step = _Step(inputs, self._accesses[first:], outcome, room - self._room)
        self.write(key, step)
        return step.outcome

    def _replayed(self, step: _Step, inputs: tuple[Any, ...]) -> bool:
        if not all(map(is_, inputs, step.inputs)):
            return False
        written = {}
        for is_write, key, value in step.accesses:
            if is_write:
                written[key] = value
            elif key not in written and self.state.get(key) is not value:
                return False
        self.state.update(written)
        self._accesses += step.accesses
        self._room -= step.size
        return True

    def finish(self) -> None:
        """Keep only what a later build can use."""
        self._earlier, self._accesses = {}, []
        if self._room < 0:
            self.state = {}
