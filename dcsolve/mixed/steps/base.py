"""What the search asks of a step."""

from abc import ABC, abstractmethod
from typing import ClassVar

from dcsolve.mixed.state import SearchState


class Step(ABC):
    """An instance lasts for one search. It offers what it finds to `state.incumbent`."""

    name: ClassVar[str]
    """As the trace shows it."""

    def __init__(self, state: SearchState) -> None:
        self.state = state

    @property
    def is_enough(self) -> bool:
        """Whether a point that it finds leaves the others so little to gain that the default effort ends there."""
        return False

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def take(self) -> bool:
        """False if the work was wasted: it came upon nothing new, and left the next turn no better placed."""
