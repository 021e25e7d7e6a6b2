"""The chain rule on a graph of linear maps: forwards, backwards, and for whole rows of a Jacobian."""

from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.graph import Edge, Linear, Node
from dcsolve.checker.maps import Entries, merged

Edges = Mapping[Node, Sequence[Edge]]
"""The incoming edges of each node that is not a variable, every node after its arguments."""
Values = dict[Node, Floats]
"""A node that is left out is zero."""


def applied(edges: Sequence[Edge], values: Values, size: int) -> Floats | None:
    """The sum of the edges' products; None if all their nodes are zero."""
    total = None
    for source, linear in edges:
        if (operand := values.get(source)) is not None:
            if total is None:
                total = np.zeros((size, *operand.shape[1:]))
            linear.add_product(total, operand)
    return total


def forward(edges: Edges, inputs: Values) -> Values:
    """How every node changes when the variables change by `inputs`."""
    changes = dict(inputs)
    for node, incoming in edges.items():
        if (change := applied(incoming, changes, node.size)) is not None:
            changes[node] = change
    return changes


def reverse(edges: Edges, seeds: Values) -> Values:
    """The derivative, in every node, of the sum of `seed @ node` over the seeds."""
    adjoints = {node: seed.copy() for node, seed in seeds.items()}
    for node, incoming in reversed(list(edges.items())):
        if (adjoint := adjoints.get(node)) is not None:
            for source, linear in incoming:
                if source not in adjoints:
                    adjoints[source] = np.zeros(source.size)
                linear.add_transposed(adjoints[source], adjoint)
    return adjoints


def reverse_to_calls(edges: Edges, seeds: Values) -> Values:
    """`reverse`, but only as far as the arguments of calls, which spares the products with the data."""
    return reverse({node: incoming for node, incoming in edges.items() if not node.is_affine}, seeds)


def reverse_rows(
    edges_of: Callable[[Node], Sequence[Edge]], seeds: Mapping[Node, list[Entries]], kept: Sequence[Node] = ()
) -> dict[Node, Entries]:
    """`reverse` for many sparse seeds at once, a row each.

    Returns the derivatives in the nodes that have no edges, and in the `kept` ones.
    """
    pending = {node: list(parts) for node, parts in seeds.items()}
    heap = sorted((-node.depth, number, node) for number, node in enumerate(pending))
    found, count, wanted = {}, len(heap), set(kept)
    while heap:
        node = heappop(heap)[2]
        if not len((entries := merged(pending.pop(node), node.size))[0]):
            continue
        if not (incoming := edges_of(node)) or node in wanted:
            found[node] = entries
        for source, linear in incoming:
            if source not in pending:
                pending[source], count = [], count + 1
                heappush(heap, (-source.depth, count, source))
            pending[source].append(linear.premultiplied(entries))
    return found


def selection(entries: Indices, first_row: int = 0) -> Entries:
    """The rows that pick these entries."""
    return np.arange(first_row, first_row + len(entries)), entries, np.ones(len(entries))


def affine_edges(node: Node) -> Sequence[Edge]:
    return node.edges if isinstance(node, Linear) else ()


def coefficients(node: Node, entries: Indices) -> dict[Node, Entries]:
    """The coefficients of each variable and call in these entries of a node, with like terms collected."""
    found = reverse_rows(affine_edges, {node: [selection(entries)]})
    return {source: terms for source, terms in found.items() if not isinstance(source, Linear)}


def constant_terms(node: Node) -> Floats:
    """A node's value if every variable and call were zero."""
    steps, pending = dict[Linear, None](), [node]
    while pending:
        if isinstance(step := pending.pop(), Linear) and step not in steps:
            steps[step] = None
            pending += step.arguments
    constants: Values = {}
    for step in sorted(steps, key=lambda step: step.depth):
        parts = [part for part in (applied(step.edges, constants, step.size), step.offset) if part is not None]
        if parts:
            constants[step] = sum(parts[1:], parts[0])
    return constants.get(node, np.zeros(node.size))
