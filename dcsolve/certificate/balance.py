"""From multipliers that nearly balance every column to a proof, by the least change of weights and arguments."""

from typing import Any, NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.factorisation import saddle_solver
from dcsolve.algebra.interruption import must_stop
from dcsolve.algebra.matrix import (
    Matrix,
    add,
    assemble_sparse,
    dense,
    diagonal,
    diagonal_of,
    row_maxima,
    scale_columns,
    scale_rows,
    sparse,
    stack_rows,
    stored,
)
from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate.hessians import Hessians
from dcsolve.certificate.repair import normalised
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.checker.graph import Call
from dcsolve.checker.leaf import Residuals
from dcsolve.checker.linearisation import Linearisation, Shifted

NEAR = 1e-5
"""A column that fails by a larger share of its terms is too far off to be mended here."""
AIMS = (1e-2, 1e-2, 0.5, 0.5)
"""For each round, the share of its allowance that a column's residual aims at. Nearly dependent columns need little."""
CANCELLED = 1e-8
"""If a shift leaves less than this share of an argument, it is set to zero. It may be the only term of a column."""
WEIGHT_CHANGE = 1e-5
"""Changing a multiplier by this share costs as much as using up one allowance."""
SHIFT_ROOM = 0.9
"""The share of its allowance that an argument may be shifted by. The rest is for a verifier that rounds differently."""
DENSE_WORK, LONGEST_DENSE_WORK = 3e7, 4e9
"""Limits on rows times columns squared for QR: for any matrix, and for a dense one, where it takes about a second."""
TALL, MOST_FILL = 4, 100
"""The normal equations need `TALL` rows for each column, and a dense matrix or rows of about `MOST_FILL` at most."""
REFINEMENTS, REFINED = 3, 1e-3
"""Their solution is accepted if so many refinements leave this error, as a share of each column's aim."""


def with_zero_residuals(leaves: ScaledLeaves) -> ScaledLeaves | None:
    """The model with every argument that is only rounding set to zero, as in an exact fit. None if there is none."""
    local, shifted = leaves.local, dict(leaves.local.shifted)
    for node, arguments in local.derivatives.arguments.items():
        if node.function.domain == "all" and not node.function.is_piecewise_affine:
            pairs = zip(node.arguments, arguments, local.evaluation.allowances[node], strict=True)
            zeroed = [
                np.where(np.abs(local.evaluation.value_of(one)) <= SHIFT_ROOM * room, 0.0, a) for one, a, room in pairs
            ]
            if not all(map(np.array_equal, zeroed, arguments)):
                shifted[node] = zeroed
    is_changed = any(one is not local.shifted.get(node) for node, one in shifted.items())
    return _shifted(leaves, shifted) if is_changed else None


def _shifted(leaves: ScaledLeaves, shifted: Shifted) -> ScaledLeaves:
    local = leaves.local
    return ScaledLeaves(Linearisation(local.evaluation, local.chosen_rows, shifted), leaves.tol)


def mendable(leaves: ScaledLeaves, weights: Floats, residuals: Residuals, may_shift: bool, margin: float = 2) -> Mask:
    """For each side of each column, whether small changes could make it hold."""
    room = np.maximum(residuals.allowed, 0.0) + NEAR * residuals.terms
    if may_shift:
        room = room + margin * leaves.folded(leaves.local.drift(weights))
    return residuals.defects <= room


def balance(
    leaves: ScaledLeaves,
    decisions: Indices,
    weights: Floats,
    rows: Mask,
    sides: Mask,
    may_shift: bool,
    one_tuple: bool = False,
) -> tuple[ScaledLeaves, Floats, Residuals]:
    """Change the weights of `rows`, and the arguments if allowed, until the given sides of the columns hold.

    Returns the last try, whether it holds or not.
    """

    def tested(own: ScaledLeaves, tried: Floats) -> tuple[Floats, Residuals]:
        # Shifted arguments may change which pieces have equal gradients, and so need no decision.
        own_decisions = own.local.given if may_shift else decisions
        tried = normalised(own, own_decisions, tried, rows)
        return tried, own.residuals(own_decisions, tried, one_tuple)

    weights, residuals = tested(leaves, weights)
    is_held = np.zeros(sides.shape, bool)
    for aim in AIMS:
        is_held |= sides & (residuals.defects >= -residuals.allowed) & (residuals.terms > 0)
        if not is_held.any() or must_stop():
            break
        system = _system(leaves, decisions, weights, residuals, rows, is_held, aim, may_shift)
        if (found := _step(leaves, weights, system)) is None:
            break
        leaves = found[0]
        weights, residuals = tested(*found)
        if (residuals.defects <= residuals.allowed)[sides].all():
            break
    return leaves, weights, residuals


def flat_direction(leaves: ScaledLeaves, weights: Floats, residuals: Residuals) -> Floats:
    """The part of the slope that no change of weights and arguments can balance, as a direction of descent.

    No gradient and no active row changes along it.
    """
    local, rows = leaves.local, leaves.is_adjustable
    is_held = (residuals.defects >= -residuals.allowed) & (residuals.terms > 0)
    system = _system(leaves, local.given, weights, residuals, rows, is_held, AIMS[0], may_shift=True)
    direction = np.zeros(local.n)
    if system.matrix.shape[0] and len(system.columns):
        left = (least_change(system.matrix, system.target) @ system.matrix - system.target) / system.room
        direction[system.columns] = -system.signs * left[: len(system.columns)]
    return direction


class _System(NamedTuple):
    """The equations `changes @ matrix == target`, one for each of `columns` and then for the kinks.

    The rows of the matrix are the `unknown` weights, in units of `steps`, and then the `arguments`, in units of their
    allowances. Each equation has been divided by its `room`.
    """

    matrix: Matrix
    target: Floats
    room: Floats
    columns: Indices
    signs: Floats
    unknown: Indices
    steps: Floats
    arguments: list[tuple[Call, int]]


def _system(
    leaves: ScaledLeaves,
    decisions: Indices,
    weights: Floats,
    residuals: Residuals,
    rows: Mask,
    is_held: Mask,
    aim: float,
    may_shift: bool,
) -> _System:
    local = leaves.local
    way = np.where(is_held, residuals.defects, -np.inf)[:, : local.n].argmax(axis=0)
    columns = np.flatnonzero((is_held[0] | is_held[1])[: local.n])
    signs = 1.0 - 2 * way[columns]
    equations, gaps, room = _equations(
        leaves, decisions, weights, residuals, columns, way[columns], is_held[0, local.n :]
    )
    unknown = np.flatnonzero(rows & (weights != 0))
    steps = WEIGHT_CHANGE * np.abs(weights[unknown])
    blocks, arguments = [scale_rows(steps, equations.take_rows(unknown))], list[tuple[Call, int]]()
    if may_shift:
        moves: dict[tuple[Call, int], list[Matrix]] = {}
        for node, i, _, moved in Hessians(local, weights, columns).products():
            moves.setdefault((node, i), []).append(moved)
        for (node, i), parts in moves.items():
            block = scale_columns(scale_rows(local.evaluation.allowances[node][i], add(*parts)), signs)
            blocks.append(_widened(block, len(gaps)))
            arguments.append((node, i))
    room = aim * np.maximum(room, 1e-300)
    matrix = scale_columns(stack_rows(blocks), 1 / room)
    return _System(matrix, -gaps / room, room, columns, signs, unknown, steps, arguments)


def _step(leaves: ScaledLeaves, weights: Floats, system: _System) -> tuple[ScaledLeaves, Floats] | None:
    local, unknown, steps, arguments = leaves.local, system.unknown, system.steps, system.arguments
    if not system.matrix.shape[0] or not np.isfinite(changes := least_change(system.matrix, system.target)).all():
        return None
    changed = weights.copy()
    changed[unknown] += steps * changes[: len(unknown)]
    changed[np.abs(changed) < 1e-4 * np.abs(weights)] = 0.0  # the weight was only noise
    changed[: local.rows] = np.where(local.equality, changed[: local.rows], np.maximum(changed[: local.rows], 0.0))
    if not arguments:
        return leaves, changed
    shifted, first = {node: list(own) for node, own in local.shifted.items()}, len(unknown)
    for node, i in arguments:
        true, allowed = local.evaluation.value_of(node.arguments[i]), local.evaluation.allowances[node][i]
        own = shifted.setdefault(node, list(local.derivatives.arguments[node]))
        moved = own[i] + allowed * changes[first : first + len(true)]
        moved[np.abs(moved) < CANCELLED * np.abs(own[i])] = 0.0
        own[i], first = np.clip(moved, true - SHIFT_ROOM * allowed, true + SHIFT_ROOM * allowed), first + len(true)
    return _shifted(leaves, shifted), changed


def _equations(
    leaves: ScaledLeaves,
    decisions: Indices,
    weights: Floats,
    residuals: Residuals,
    columns: Indices,
    way: Indices,
    held_kinks: Mask,
) -> tuple[Sparse, Floats, Floats]:
    """The equations in the weights, a column each; the residual of each; and the residual that is allowed."""
    local, n, owner = leaves.local, leaves.local.n, leaves.local.owner
    up, down = (side.matrix for side in leaves.sides(decisions))
    falls = np.zeros(local.width, bool)
    falls[columns] = way
    inputs = up.with_values(np.where(falls[up.columns], down.values, up.values)).take_columns(columns)
    gaps, room = residuals.slopes[way, columns], residuals.allowed[way, columns]
    if not held_kinks.any():
        return inputs, gaps, room
    # The weights of a kink's pieces add up to a multiple of the kink's weight T, or have T as their dual norm.
    # In a sum of several pieces, a weight that has reached T is held there.
    pieces, totals, kinks = weights[local.rows :], residuals.slopes[0, n:], np.flatnonzero(held_kinks)
    order = np.maximum(local.order, 1.5)[owner]
    normals = np.sign(pieces) * (np.abs(pieces) / np.maximum(leaves.dual_norms(pieces), 1e-300)[owner]) ** (
        1 / (order - 1)
    )
    shares, own = np.where(local.order[owner] > 0, normals, 1.0), np.flatnonzero(held_kinks[owner])
    full = own[(local.slots[owner[own]] > 1) & (np.abs(pieces - totals[owner])[own] <= 1e-9 * np.abs(pieces[own]))]
    of_kink, count = np.append(kinks, owner[full]), len(kinks) + len(full)
    multiples = np.append(np.maximum(local.slots[kinks], 1), np.ones(len(full)))
    places = np.append(kinks.searchsorted(owner[own]), len(kinks) + np.arange(len(full)))
    by_pieces = Sparse.from_entries(
        local.rows + np.append(own, full), places, np.append(shares[own], np.ones(len(full))), (len(weights), count)
    )
    by_totals = sparse(up @ Sparse.selection(n + of_kink, local.width, -multiples).T)
    shape = len(weights), len(columns) + count
    matrix = assemble_sparse(shape, [(0, 0, inputs), (0, len(columns), by_pieces), (0, len(columns), by_totals)])
    more = pieces @ by_pieces.window(local.rows, len(weights)) - multiples * totals[of_kink]
    return matrix, np.append(gaps, more), np.append(room, residuals.allowed[0, n + of_kink])


def _widened(block: Matrix, width: int) -> Matrix:
    if isinstance(block, np.ndarray):
        return np.pad(block, ((0, 0), (0, width - block.shape[1]))) if width > block.shape[1] else block
    return assemble_sparse((block.shape[0], width), [(0, 0, block)])


def least_change(matrix: Matrix, target: Floats) -> Floats:
    """The z that minimises `|z|^2 + |z @ matrix - target|^2`, without squaring the condition number."""
    height, width = matrix.shape
    if not np.isfinite(stored(matrix).sum() + target.sum()):
        return np.full(height, np.nan)
    work = (height + width) * width**2
    if work > DENSE_WORK and height >= TALL * width and (found := _by_normal_equations(matrix, target)) is not None:
        return found
    if work <= DENSE_WORK or (np.count_nonzero(stored(matrix)) > 0.1 * height * width and work <= LONGEST_DENSE_WORK):
        stacked = np.vstack([dense(matrix), np.eye(width)])
        order = np.argsort(-np.abs(stacked).max(axis=1))  # Householder's method wants the heavy rows first
        factor, triangle = np.linalg.qr(stacked[order])
        solution = np.empty(len(order))
        solution[order] = factor @ np.linalg.solve(triangle.T, target)
        return solution[:height]
    weights = 1 / np.maximum(row_maxima(matrix.T), 1.0)
    scaled, order = scale_columns(matrix, weights), height + width
    blocks = [(0, 0, diagonal(np.append(np.ones(height), -(weights**2)))), (0, height, scaled), (height, 0, scaled.T)]
    solve = saddle_solver(assemble_sparse((order, order), blocks), height)
    return solve(np.append(np.zeros(height), weights * target))[:height]


def _by_normal_equations(matrix: Matrix, target: Floats) -> Floats | None:
    """`least_change` for a tall matrix. None if the equations would fill in, or are too ill-conditioned."""
    width = matrix.shape[1]
    own: Any = matrix.to_scipy() if isinstance(matrix, Sparse) else matrix
    if isinstance(matrix, Sparse) and (matrix.pattern.counts**2.0).sum() > MOST_FILL * own.nnz:
        return None
    if not isinstance(matrix, Sparse) and own.size * width > LONGEST_DENSE_WORK:
        return None
    gram = own.T @ own
    normal = add(Sparse.from_scipy(gram) if isinstance(matrix, Sparse) else gram, diagonal(np.ones(width)))
    scales = diagonal_of(normal) ** -0.5
    solve = saddle_solver(scale_rows(scales, scale_columns(normal, scales)), width)
    changes, left, error = np.zeros(matrix.shape[0]), np.zeros(width), target
    for _ in range(REFINEMENTS):
        step = scales * solve(scales * error)
        changes, left = changes + own @ step, left + step
        if np.abs(error := target - own.T @ changes - left).max() <= REFINED:
            return changes
    return None
