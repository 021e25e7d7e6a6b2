"""Every kind of discrete constraint."""

from dcsolve.checker.statement import Statement
from dcsolve.model.discrete.base import Discrete, FormsOf
from dcsolve.model.discrete.implications import Implications
from dcsolve.model.discrete.nonzeros import FewNonzeros
from dcsolve.model.discrete.values import Integrality, ListedValues, Semicontinuous

KINDS: tuple[type[Discrete], ...] = (Integrality, ListedValues, Semicontinuous, FewNonzeros, Implications)


def discrete_constraints(statement: Statement, forms_of: FormsOf) -> list[Discrete]:
    return [constraint for kind in KINDS for constraint in kind.of(statement, forms_of)]
