"""A problem as it was written, with its variables and rows laid end to end."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.domains import Domains
from dcsolve.checker.graph import Call, Edge, Formula, Linear, Node, Site, Variable, in_order, reported
from dcsolve.checker.intervals import Intervals
from dcsolve.checker.maps import Diagonal, Placement
from dcsolve.checker.sweeps import Edges, Values, coefficients, constant_terms, forward, reverse

RowKey = tuple[str, int, int]
"""A row's name, the link of its chain, and its entry."""

NOWHERE = Site("", 0)


@dataclass(eq=False)
class Rows:
    """`formula <= 0`, or `== 0` where `equality` holds. The links of a chain share their name."""

    name: str
    formula: Formula
    equality: Mask
    text: str = ""
    names: list[str] | None = None
    """For the rows of a standard file, a name for each entry. Both sides of a range have its name, the lower first."""
    implicit: bool = False
    """Whether dcsolve added the rows, for the domain or the cusp of a function."""
    cusp_of: Call | None = None
    """In `Statement.with_cusp_rows`: the call whose argument these rows are."""
    implication: tuple[Formula, Formula] | None = None
    """For `implies`: the switch and the body, whose product is the formula."""
    limits_nonzeros: bool = False
    """Whether the statement's `NonzeroLimit`s say all that these rows do."""


@dataclass(eq=False)
class NonzeroLimit:
    """In each member of a family, at most `limits[member]` groups of `entries` may hold a nonzero.

    The rows of the same name say that the smallest magnitudes add up to zero. This record adds that zeros are exact.
    """

    name: str
    entries: Formula
    """Affine, of shape (members, groups, entries of a group)."""
    limits: Indices
    is_adjacent: bool = False
    """Whether the nonzeros must also stand side by side, as in `sos2`."""


@dataclass(eq=False)
class Statement:
    """Minimise output 0 within the bounds, with every other output <= 0, or == 0 where `equality` holds.

    A vector with an entry for each output, such as the multipliers of a Lagrangian, starts with the objective's.
    """

    variables: list[Variable]
    objective: Formula | None
    maximize: bool = False
    constraints: list[Rows] = field(default_factory=list)
    cardinalities: list[NonzeroLimit] = field(default_factory=list)
    defined: dict[str, Formula] = field(default_factory=dict)
    has_domain_rows: bool = False
    """Whether `constraints` already include the domains of functions."""

    def __post_init__(self) -> None:
        self.lower, self.upper, self.scale = (
            np.concatenate([getattr(variable, key) for variable in self.variables])
            for key in ("lower", "upper", "scale")
        )
        self.size = len(self.lower)
        ends = np.cumsum([variable.size for variable in self.variables]).tolist()
        self.spans = {
            variable: slice(end - variable.size, end) for variable, end in zip(self.variables, ends, strict=True)
        }
        self.domains = Domains(self.spans)

    def __reduce__(self) -> tuple[Any, ...]:
        """The nodes go first and in order, so that pickling a long chain of them does not recurse."""
        parts = self.variables, self.objective, self.maximize, self.constraints, self.cardinalities, self.defined
        return _unpickled, (
            in_order([*self.roots, *(formula.node for formula in self.defined.values())]),
            *parts,
            self.has_domain_rows,
        )

    @property
    def is_mixed(self) -> bool:
        """Whether some input is integer, listed or semicontinuous."""
        return bool(self.domains.has_gaps.any())

    @property
    def has_choices(self) -> bool:
        """Whether it declares anything discrete, limits on nonzeros included."""
        return self.is_mixed or bool(self.cardinalities)

    @property
    def roots(self) -> list[Node]:
        """The objective's node and the constraints'."""
        return [*([self.objective.node] if self.objective else []), *(rows.formula.node for rows in self.constraints)]

    @cached_property
    def intervals(self) -> Intervals:
        return Intervals()

    @cached_property
    def rows(self) -> list[Rows]:
        """The constraints, then the domains of functions that the bounds do not already keep."""
        domains: dict[str, dict[tuple[Node, float, float], None]] = {}
        for node in [] if self.has_domain_rows else in_order(self.roots):
            for side, end in enumerate(node.function.domain_ends if isinstance(node, Call) else ()):
                argument, sign = node.arguments[0], 2.0 * side - 1
                if np.isfinite(end) and not (sign * self.intervals.of(argument)[side] <= sign * end).all():
                    domains.setdefault(f"domain of {node.site.text}", {})[argument, sign, end] = None  # type: ignore[union-attr]
        implicit = []
        for name, sides in domains.items():
            rows = _stacked([_beyond(*side) for side in sides])
            implicit.append(Rows(name, Formula((rows.size,), rows), np.zeros(rows.size, bool), name, implicit=True))
        return [*self.constraints, *implicit]

    @cached_property
    def with_cusp_rows(self) -> "Statement":
        """The statement with a further row `a <= 0` for the argument a of each cusp. It is active only where a is 0."""
        added = [
            Rows(
                f"zero of {node.site.text}",
                Formula((node.size,), node.arguments[0]),
                np.zeros(node.size, bool),
                implicit=True,
                cusp_of=node,
            )
            for node in self.calls
            if np.any(node.function.has_cusp)
        ]
        return self if self.cusp_rows else replace(self, constraints=[*self.rows, *added], has_domain_rows=True)

    @cached_property
    def cusp_rows(self) -> dict[Call, slice]:
        """For each call with a cusp, where its rows stand among the outputs."""
        return {rows.cusp_of: span for rows, span in self.row_spans() if rows.cusp_of}

    @cached_property
    def is_cusp_row(self) -> Mask:
        return np.arange(self.outputs) >= min((span.start for span in self.cusp_rows.values()), default=self.outputs)

    @cached_property
    def output(self) -> Node:
        """The node of all outputs: the objective to minimise, then the rows."""
        goal = self.objective.node if self.objective else Linear(1, [], None, NOWHERE)
        goal = _negated(goal) if self.maximize else goal
        return _stacked([goal, *(rows.formula.node for rows in self.rows)])

    @cached_property
    def steps(self) -> list[Linear | Call]:
        """The nodes that the outputs read, other than variables, each after its arguments."""
        return [node for node in in_order([self.output]) if not isinstance(node, Variable)]

    @cached_property
    def calls(self) -> list[Call]:
        return [node for node in self.steps if isinstance(node, Call)]

    @cached_property
    def sites(self) -> dict[Site, Call]:
        return {node.site: node for node in self.calls}

    @cached_property
    def pattern(self) -> Edges:
        """The graph with a positive entry wherever one node depends on another, at any point."""
        return {
            node: [(source, step.pattern()) for source, step in node.edges]
            if isinstance(node, Linear)
            else list(zip(node.arguments, node.function.pattern(), strict=True))
            for node in self.steps
        }

    @cached_property
    def is_affine(self) -> Mask:
        """The outputs that read no call."""
        edges: Edges = {
            node: [(source, step.absolute) for source, step in node.edges]
            for node in self.steps
            if isinstance(node, Linear)
        }
        reads = forward(edges, {node: np.ones(node.size) for node in self.calls})
        return reads.get(self.output, np.zeros(self.outputs)) == 0

    @cached_property
    def read_entries(self) -> Values:
        """Not zero for the entries of each call that some output depends on."""
        return reverse(self.pattern, {self.output: np.ones(self.outputs)})

    @cached_property
    def column_counts(self) -> Floats:
        """For each input, the number of paths from it to the outputs."""
        return self.joined(reverse(self.pattern, {self.output: np.ones(self.outputs)}))

    @cached_property
    def equality(self) -> Mask:
        return np.concatenate([[False], *(rows.equality for rows in self.rows)])

    @property
    def outputs(self) -> int:
        return len(self.equality)

    def split(self, vector: Floats) -> Values:
        """A vector over the inputs, as the values of the variables."""
        return {variable: vector[span] for variable, span in self.spans.items()}

    def joined(self, values: Values) -> Floats:
        """The inverse of `split`. A variable that is left out is zero."""
        return np.concatenate([values[v] if v in values else np.zeros(v.size) for v in self.variables])

    def violations(self, values: Floats) -> Floats:
        """How far each output is from holding: 0 for the objective, and infinite where it has no value."""
        gaps = np.where(self.equality, np.abs(values), np.maximum(values, 0.0))
        gaps[0] = gaps[self.is_cusp_row] = 0.0
        return np.where(np.isfinite(values), gaps, np.inf)

    def user_objective(self, value: float) -> float | None:
        if self.objective is None or not np.isfinite(value):
            return None
        return float(-value if self.maximize else value) + 0.0

    @cached_property
    def counted(self) -> list[Indices]:
        """For each limit on nonzeros, the input that each of its entries is a multiple of, or -1 if there is none."""
        found = []
        for limit in self.cardinalities:
            node = limit.entries.node
            inputs, terms = np.full(node.size, -1), 2 * (constant_terms(node) != 0)
            for variable, (rows, columns, _) in coefficients(node, np.arange(node.size)).items():
                inputs[rows] = self.spans[variable].start + columns  # type: ignore[index]
                terms += np.bincount(rows, minlength=node.size)
            found.append(np.where(terms == 1, inputs, -1).reshape(limit.entries.shape))
        return found

    @cached_property
    def is_counted(self) -> Mask:
        """The inputs under a `card`."""
        mask = np.zeros(self.size, bool)
        for inputs in self.counted:
            mask[inputs[inputs >= 0]] = True
        return mask

    def row_spans(self) -> Iterator[tuple[Rows, slice]]:
        first = 1
        for rows in self.rows:
            yield rows, slice(first, first + rows.formula.size)
            first += rows.formula.size

    @cached_property
    def _links(self) -> list[tuple[str, int, int]]:
        """The name, the number within its chain, and the first output of every link."""
        seen: Counter[str] = Counter()
        links = []
        for rows, span in self.row_spans():
            for entry, name in enumerate([rows.name] if rows.names is None else rows.names):
                links.append((name, seen[name], span.start + entry))
                seen[name] += 1
        return links

    def row_keys(self, outputs: Indices) -> list[RowKey]:
        found = np.searchsorted([first for _, _, first in self._links], outputs, side="right") - 1
        links = (self._links[number] for number in found.tolist())
        return [
            (name, link, output - first) for (name, link, first), output in zip(links, outputs.tolist(), strict=True)
        ]

    @cached_property
    def link_spans(self) -> Mapping[tuple[str, int], range]:
        """The outputs of each link."""
        ends = [*(first for _, _, first in self._links[1:]), self.outputs]
        return {(name, link): range(first, end) for (name, link, first), end in zip(self._links, ends, strict=False)}

    def row_label(self, output: int) -> str:
        """A row as a person would name it."""
        if output == 0:
            return "the objective"
        name, link, entry = self.row_keys(np.array([output]))[0]
        return name if len(self.link_spans[name, link]) == 1 else f"{name}[{entry}]"

    def variable_label(self, index: int) -> str:
        variable, span = next(pair for pair in self.spans.items() if index < pair[1].stop)
        if variable.names is not None:
            return variable.names[index - span.start]
        where = ", ".join(map(str, variable.place_of(index - span.start)))
        if variable.is_complex:
            where = where[:-1].removesuffix(", ")
        label = f"{variable.name}[{where}]" if where else variable.name
        return f"{('real', 'imag')[(index - span.start) % 2]}({label})" if variable.is_complex else label

    def by_variable(self, vector: Floats) -> dict[str, Any]:
        """A vector over the inputs, as numbers and nested lists by name."""
        named: dict[str, Any] = {}
        for variable, span in self.spans.items():
            if variable.names is None:
                named[variable.name] = reported(vector[span][variable.entries], variable.is_complex)
            else:
                named.update(zip(variable.names, vector[span].tolist(), strict=True))
        return named

    def by_row(self, vector: Floats) -> dict[str, Any]:
        """A vector over the outputs, by the names of the user's rows. A chain has an entry for each link."""
        links: dict[str, list[Any]] = {}
        for rows, span in self.row_spans():
            if rows.names is not None:
                for name, value in zip(rows.names, vector[span].tolist(), strict=True):
                    links.setdefault(name, []).append(value)
            elif not rows.implicit:
                links.setdefault(rows.name, []).append(
                    reported(vector[span].reshape(rows.formula.shape), rows.formula.is_complex)
                )
        return {name: values[0] if len(values) == 1 else values for name, values in links.items()}


def _unpickled(_: list[Node], *parts: Any) -> Statement:
    return Statement(*parts)


def _negated(node: Node) -> Linear:
    return Linear(node.size, [(node, Diagonal(np.array(-1.0)))], None, NOWHERE)


def _beyond(node: Node, sign: float, end: float) -> Linear:
    """`sign * (node - end)`."""
    offset = np.full(node.size, -sign * end) if end else None
    return Linear(node.size, [(node, Diagonal(np.array(sign)))], offset, NOWHERE)


def _stacked(nodes: Sequence[Node]) -> Linear:
    edges: list[Edge] = []
    first = 0
    for node in nodes:
        edges.append((node, Placement(np.arange(first, first + node.size))))
        first += node.size
    return Linear(first, edges, None, NOWHERE)
