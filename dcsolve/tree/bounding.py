"""The work at one node: propagation, the linear program with rounds of tangents, and tightening by its multipliers."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.arrays import Floats, scatter
from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.bound.form import Form, Tangent
from dcsolve.checker.bound.proof import PROPAGATE, Step
from dcsolve.tree.linear import Basis, LinearProgram, Solution

CUT_ROUNDS = 12
WORTHWHILE = 0.1
"""Tangents are added while they may close this share of what is left between the node's bound and the cutoff."""
NEGLIGIBLE = 1e-6
"""The share of its range by which a curve or an end may be missed, and still count as met."""


@dataclass(eq=False)
class Node:
    box: Box
    steps: list[Step]
    """What has been done to it. A split is followed by the lists of its two halves."""
    tangents: list[Tangent] = field(default_factory=list)
    basis: Basis | None = None


@dataclass
class Relaxed:
    """The solution of a node's linear program."""

    point: Floats
    prices: Floats
    """For each column, about how much the bound would gain if it were moved by 1."""


class Bounding:
    def __init__(self, form: Form, is_over: Callable[[], bool]) -> None:
        self.form, self.is_over, self.program = form, is_over, LinearProgram()
        self.weights_written = 0

    def propagate(self, node: Node) -> None:
        node.steps.append(PROPAGATE)
        self.form.propagate(node.box)

    def solve(self, node: Node) -> Relaxed | None:
        """Narrows the node's box. None if there is no point to branch from."""
        form, box, tangents = self.form, node.box, list(node.tangents)
        parts = [form.relaxation(box), *form.tangents(box, tangents)]
        self.program.load(LinearRows.stacked(parts), box, form.objective, node.basis)
        for rounds_left in reversed(range(CUT_ROUNDS)):
            if (found := self.program.minimise(form.objective)) is None:
                node.basis = None
                return None
            rows = LinearRows.stacked(parts)
            prices = scatter(rows.columns, np.abs(found.weights[rows.rows] * rows.values), len(box.lower))
            if found.point is None or not rounds_left or not (cuts := self._cuts(box, found.point, prices)):
                break
            added = form.tangents(box, cuts)
            parts, tangents = parts + added, tangents + cuts
            self.program.add(LinearRows.stacked(added))
        assert found is not None
        self._tighten(node, rows, tangents, found)
        if found.point is None or box.is_empty:
            return None
        kept = (found.weights != 0) | (np.arange(rows.count) < parts[0].count)
        node.tangents = [tangent for tangent, keep in zip(tangents, kept[parts[0].count :], strict=True) if keep]
        node.basis = self.program.basis(kept)
        return Relaxed(found.point, prices)

    def _cuts(self, box: Box, point: Floats, prices: Floats) -> list[Tangent]:
        """Tangents where the point is on the wrong side of a convex or concave curve, if they are worth a solve."""
        cuts, gain, objective = [], 0.0, self.form.objective
        for number, curves in enumerate(self.form.curves):
            arguments, (low, high) = np.clip(point[curves.arguments], *box.of(curves.arguments)), box.of(curves.outputs)
            misses = curves.curvature(box) * (curves.function.value([arguments]) - point[curves.outputs])
            entries = np.flatnonzero(np.isfinite(misses) & (misses > NEGLIGIBLE * np.nan_to_num(high - low, posinf=0)))
            gain += float(misses[entries] @ prices[curves.outputs[entries]])
            cuts += [(number, entry, float(arguments[entry])) for entry in entries.tolist()]
        left = box.upper[objective] - point[objective]
        return cuts if left >= 0 and gain > WORTHWHILE * left else []

    def shrink(self, node: Node, columns: list[int]) -> None:
        """Minimise and maximise these columns over the relaxation."""
        form, box, basis = self.form, node.box, node.basis
        is_reached = {sign: np.zeros(len(box.lower), bool) for sign in (1.0, -1.0)}
        for column in columns:
            for sign in (1.0, -1.0):
                if box.is_empty or self.is_over():
                    return
                if is_reached[sign][column]:  # by an earlier solution, so this end cannot move
                    continue
                rows = LinearRows.stacked([form.relaxation(box), *form.tangents(box, node.tangents)])
                self.program.load(rows, box, column, basis)
                if (found := self.program.minimise(column, sign, primal=True)) is None:
                    continue
                basis = self.program.basis(np.ones(rows.count, bool))
                if found.point is not None:
                    room = NEGLIGIBLE * np.nan_to_num(box.upper - box.lower, posinf=0.0)
                    is_reached[1.0] |= found.point <= box.lower + room
                    is_reached[-1.0] |= found.point >= box.upper - room
                if not is_reached[sign][column]:
                    self._tighten(node, rows, node.tangents, found)

    def _tighten(self, node: Node, rows: LinearRows, tangents: list[Tangent], found: Solution) -> None:
        weights = np.where(rows.equality, found.weights, np.maximum(found.weights, 0.0))
        self.form.tighten(node.box, rows, weights)
        fixed = rows.count - len(tangents)
        used = np.flatnonzero(weights[:fixed])
        cuts = [[*own, weight] for own, weight in zip(tangents, weights[fixed:].tolist(), strict=True) if weight]
        node.steps.append({"rows": used.tolist(), "weights": weights[used].tolist(), "tangents": cuts})
        self.weights_written += len(used) + 2 * len(cuts)
