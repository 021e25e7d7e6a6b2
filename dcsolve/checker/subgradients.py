"""Functions of eigenvalues and singular values in a proof.

The local model replaces each by the plane of one subgradient, which the witness states as a matrix. Where values are
tied the function lies above that plane. So a proof holds if the function's weight is not negative, and a direction is
tested with the subgradient that it selects.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, norm, scatter
from dcsolve.checker.cover import Cover, Rejected
from dcsolve.checker.evaluation import ROUNDING, Evaluation
from dcsolve.checker.functions.spectral import KyFan, Spectral
from dcsolve.checker.graph import Call, Site, in_order
from dcsolve.checker.leaf import Leaves
from dcsolve.checker.linearisation import OPEN, Linearisation
from dcsolve.checker.sweeps import Values, forward, reverse, selection


def spectral_calls(evaluation: Evaluation) -> Iterator[tuple[Call, Spectral, Floats, Floats]]:
    """Each call with its function, its argument, and how far each entry of that may be off."""
    for node in evaluation.statement.calls:
        if isinstance(node.function, Spectral):
            argument = node.arguments[0]
            yield node, node.function, evaluation.value_of(argument), ROUNDING * evaluation.size_of(argument)


def tied_calls(evaluation: Evaluation) -> list[Call]:
    return [node for node, function, *at in spectral_calls(evaluation) if function.is_tied(*at)]


def with_subgradients(evaluation: Evaluation, subgradients: Mapping[Call, Floats]) -> Evaluation:
    """The same values, with these matrices as the derivatives of their calls."""
    if not subgradients:
        return evaluation
    twin = copy(evaluation)
    twin.derivatives = evaluation.derivatives.copy()
    for node, function, argument, allowances in spectral_calls(evaluation):
        if (subgradient := subgradients.get(node)) is not None:
            terms = function.slope_terms(argument, allowances, subgradient)
            twin.derivatives.take_subgradient(node, subgradient, terms)
    return twin


def write_subgradients(evaluation: Evaluation) -> dict[str, Any]:
    """The `subgradients` key of a witness, if it needs one: `[row, at, part, entries]` for each call."""
    stated = evaluation.derivatives.subgradients.items()
    written = [[node.site.row, node.site.at, node.site.part, (matrix + 0.0).tolist()] for node, matrix in stated]
    return {"subgradients": written} if written else {}


def read_subgradients(evaluation: Evaluation, witness: dict[str, Any]) -> Evaluation:
    """Raises `Rejected` unless the witness states a true subgradient of each call."""
    written = {Site(row, at, part): entries for row, at, part, entries in witness.get("subgradients", [])}
    stated = {}
    for node, function, argument, allowances in spectral_calls(evaluation):
        if np.isfinite(evaluation.value_of(node)).all():
            matrix = stated[node] = np.array(written.get(node.site, []), float)
            if matrix.shape != argument.shape or not function.misfit(argument, allowances, matrix) <= 1:
                raise Rejected(f"the witness states no subgradient of {node.site.text}")
    return with_subgradients(evaluation, stated)


def rises(local: Linearisation, calls: list[Call]) -> dict[Call, Floats]:
    """How each row of the local model's matrix changes when one of these calls rises above its plane."""
    if not calls:
        return {}
    found, none = local.row_gradients(0, calls), selection(np.zeros(0, np.intp))
    return {node: scatter(*found.get(node, none)[::2], local.matrix.shape[0]) for node in calls}


def undecided_calls(leaves: Leaves, cover: Cover) -> list[Call]:
    """The calls at a repeated eigenvalue for which one subgradient proves nothing.

    They are those that some leaf subtracts, and those that are read by a tied piece with no free weight.
    """
    local, found = leaves.local, []
    for node, column in rises(local, tied_calls(local.evaluation)).items():
        weight = cover.shared @ column
        weight += sum(min(leaf.weights @ column[leaf.rows] for leaf in tree) for tree in cover.leaves)
        has_weight = leaves.takes_weight[local.rows :] & (local.given == OPEN) & ~leaves.is_constant[local.owner]
        if weight < -ROUNDING * np.abs(cover.shared * column).sum() or column[local.rows :][~has_weight].any():
            found.append(node)
    return found


def along(local: Linearisation, direction: Floats) -> tuple[Linearisation, Mask]:
    """The local model that is exact along a direction, and which of its rows read a call at a repeated eigenvalue.

    The sizes of its slopes include the change that rounding can cause in each subgradient.
    """
    evaluation, reads_tie = local.evaluation, np.zeros(local.rows, bool)
    if not (calls := list(spectral_calls(evaluation))):
        return local, reads_tie
    tied, chosen = tied_calls(evaluation), {}
    changes = forward(local.derivatives.jacobians, local.statement.split(direction))
    for node, function, argument, allowances in calls:
        if node in tied and {*tied, *local.ties}.intersection(in_order(node.arguments)):
            raise Rejected(f"the slope of {node.site.text} is not known where its argument has a kink too")
        chosen[node] = function.steepest(argument, allowances, changes.get(node.arguments[0], 0 * argument))
    exact = Linearisation(with_subgradients(evaluation, chosen), local.chosen_rows, local.shifted)
    bounds = exact.derivatives.bounds
    for node, function, argument, allowances in calls:
        doubt = function.linear(function.sensitivity(argument, allowances) / ROUNDING)
        bounds[node] = [*bounds[node], (node.arguments[0], doubt)]
    if tied:
        marks: Values = {node: np.ones(1) for node in tied}
        reads = forward({node: edges for node, edges in bounds.items() if node not in marks}, marks)
        reads_tie = reads[local.statement.output][local.outputs] != 0
    return exact, reads_tie


def shortfalls(local: Linearisation) -> Floats:
    """How far each row of the local model's matrix lies above the subgradients' planes, since ties are not exact."""
    evaluation, stated = local.evaluation, local.derivatives.subgradients
    total = np.zeros(local.matrix.shape[0])
    for node, column in rises(local, [node for node in stated if isinstance(node.function, KyFan)]).items():
        total += column * (evaluation.value_of(node) - stated[node] @ evaluation.value_of(node.arguments[0]))
    return total


def lost_in_norm(local: Linearisation, weights: Floats) -> float:
    """The part of the duality gap that is due to rows on matrices, whose rounding follows their largest entries."""
    calls = [call for call in spectral_calls(local.evaluation) if isinstance(call[1], KyFan)]
    if not (calls := [call for call in calls if not call[1].is_largest_eigenvalue]):
        return 0.0
    adjoints = reverse(local.derivatives.terms, local.seeds(weights * (np.arange(len(weights)) > 0)))
    return sum(float(adjoints[node][0] * norm(allowances)) for node, _, _, allowances in calls if node in adjoints)
