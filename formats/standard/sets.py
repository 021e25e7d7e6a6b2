"""Special ordered sets, as every standard format gives them: members with weights that order them."""

from dataclasses import dataclass, field

from dcsolve.formats.records import OrderedSet
from dcsolve.formats.standard.text import Fault


@dataclass
class WeightedSet:
    name: str | None
    order: int
    columns: dict[float, list[int]] = field(default_factory=dict)
    """By weight."""
    members: set[int] = field(default_factory=set)

    def add(self, column: int, weight: float) -> None:
        if column in self.members:
            raise Fault("a variable stands twice in one special ordered set", "List it once.")
        if self.order == 2 and weight in self.columns:
            raise Fault(
                f"two members of a special ordered set of type 2 have the weight {weight:g}",
                "Give them different weights: these say which members are neighbours.",
            )
        self.members.add(column)
        self.columns.setdefault(weight, []).append(column)

    def ordered(self) -> OrderedSet:
        columns = [column for weight in sorted(self.columns) for column in self.columns[weight]]
        return OrderedSet(self.name, self.order, columns)
