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
        """Whether its points are so good that the default effort ends with the first."""
        return False

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def take(self) -> bool:
        """Take one turn. False if the work was wasted: it found nothing new, and left the next turn no better
        placed."""
