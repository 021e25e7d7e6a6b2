"""What is shared while one problem's expressions are built: its atoms, and the domains of its functions."""

from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from dcsolve.components.base import Operation
from dcsolve.expression import affine
from dcsolve.expression.affine import Value
from dcsolve.expression.graph import Atom, Expression, Site
from dcsolve.expression.identity import expression_key, operation_key, same_entries, same_operation
from dcsolve.expression.problem import Constraint
from dcsolve.expression.signs import Signs
from dcsolve.formats.limits import Limits
from dcsolve.language.limits import LIMITS
from dcsolve.language.memo import Memo

_ACTIVE: ContextVar["Builder"] = ContextVar("builder")

Rule = TypeVar("Rule", bound=Callable[..., Value])
RULES: dict[str, Callable[..., Value]] = {}
"""Lowering rules by name, for primitive functions whose operation depends on their arguments, as a product's does."""


def lowers(name: str) -> Callable[[Rule], Rule]:
    """Enter a rule, which is called with the arguments of the primitive function and then its `parameters`."""

    def enter(rule: Rule) -> Rule:
        RULES[name] = rule
        return rule

    return enter


@dataclass(eq=False)
class Domain:
    """An expression that must not be negative, for the call `text` to have a value."""

    text: str
    argument: Expression


class Builder:
    """The context in which functions of expressions are called."""

    def __init__(self, limits: Limits | None = None, memo: Memo | None = None) -> None:
        self.limits = limits or Limits()
        self.memo = memo or Memo()
        """Holds the atoms and domains found so far. `with_data` replays it, and would miss state kept elsewhere."""
        self.separate_squares: set[int] = set()
        """The lengths of the vectors whose squares are not joined into sums."""
        self._signs = Signs()
        self._exits = ExitStack()
        self.site = Site("objective", 0)
        """The call that is being lowered."""

    def __enter__(self) -> Self:
        self._exits.callback(_ACTIVE.reset, _ACTIVE.set(self))
        self._exits.callback(LIMITS.reset, LIMITS.set(self.limits))
        self._exits.enter_context(np.errstate(all="ignore"))
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    def atom(self, operation: Operation, argument: Expression, site: Site | None = None) -> Atom:
        """The one atom that applies this operation to this argument."""
        similar = self.memo.read(key := ("atoms", operation_key(operation), expression_key(argument))) or ()
        for atom in similar:
            if same_operation(atom.operation, operation) and same_entries(atom.argument, argument):
                return atom
        affine.require_finite(argument)
        self.memo.write(key, (*similar, atom := Atom(operation, argument, site or self.site)))
        return atom

    def require_nonnegative(self, argument: Expression) -> None:
        if self._signs.never_negative(argument).all():
            return
        similar = self.memo.read(key := ("domains", expression_key(argument))) or ()
        if not any(same_entries(known.argument, argument) for known in similar):
            self.memo.write(key, (*similar, domain := Domain(self.site.text, argument)))
            self.memo.write(domain, True)

    def domain_constraints(self) -> list[Constraint]:
        """The domains as constraints. Calls with the same text, as in a generator, share one."""
        arguments: dict[str, list[Value]] = {}
        for domain in (key for key in self.memo.state if isinstance(key, Domain)):
            arguments.setdefault(domain.text, []).append(domain.argument)
        constraints = []
        for text, parts in arguments.items():
            whole = parts[0] if len(parts) == 1 else affine.concatenate([affine.flatten(part) for part in parts])
            rows = affine.as_expression(affine.negative(whole))
            name = f"domain of {text}"
            constraints.append(Constraint(name, rows, np.zeros(rows.size, bool), name, implicit=True))
        return constraints


def active_builder() -> Builder:
    return _ACTIVE.get()


def apply(operation: Operation, argument: Value, site: Site | None = None) -> Value:
    """The outputs of an operation on the entries of a value."""
    if isinstance(argument, Expression):
        return affine.of_node(_ACTIVE.get().atom(operation, argument, site), (operation.size,))
    return operation.value(argument.ravel())


def require_nonnegative(argument: Expression) -> None:
    """Record the domain of the call that is being lowered."""
    _ACTIVE.get().require_nonnegative(argument)
