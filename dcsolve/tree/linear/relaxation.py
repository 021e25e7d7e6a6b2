"""The work at one node: propagation, the linear program with rounds of tangents, and tightening by its multipliers."""

import math
from collections.abc import Sequence
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, scatter
from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.bound.form import Tangent
from dcsolve.checker.bound.proof import Rules
from dcsolve.tree.linear.branching import Branching, Relaxed
from dcsolve.tree.linear.program import Basis, LinearProgram
from dcsolve.tree.node import ALL_DIGITS, Branch, Cutoff, LocalSearch, Node, Relaxation, rounded

CUT_ROUNDS = 12
WORTHWHILE = 0.1
"""Tangents are added while they may close this share of what is left between the node's bound and the cutoff."""
NEGLIGIBLE = 1e-6
"""The share of its range by which a curve or an end may be missed, and still count as met."""
SHRINK_ROUNDS, SHRINK_GAIN, SHRINK_ENTRIES = 4, 0.2, 2_000_000
"""The ranges at the root are optimised again, up to SHRINK_ROUNDS times, while that closes SHRINK_GAIN of the gap.
No range is optimised if the number of columns times the rows' entries exceeds SHRINK_ENTRIES."""
MOST_WEIGHTS = 80_000
"""The most weights in one step, so that the root leaves room in the witness for a tree."""
WORTH_A_STEP = 0.01
"""An optimised range is written to the witness only if it is narrower by this share."""
ROUNDING_LOSS = 1e-2
"""Weights are rounded, at a cost of at most this share of the distance between the bound and the cutoff."""

LOOSEST, SHRINK_PAYS, SHRINK_PAUSE = 10, 0.05, 4
"""Below the root, the ranges of the LOOSEST columns are optimised. If that closes less than SHRINK_PAYS of the gap,
the next try is SHRINK_PAUSE levels further down."""


class Warm(NamedTuple):
    tangents: tuple[Tangent, ...] = ()
    basis: Basis | None = None
    pause: int = 0


class Linear(Relaxation):
    nodes_per_task, uses_pseudocosts = 16, True

    def __init__(self, rules: Rules, *, shrinks: bool) -> None:
        """`shrinks` says whether ranges are optimised below the root too."""
        super().__init__(rules)
        self.shrinks = shrinks
        self.program, self.branching = LinearProgram(), Branching(self.form, self.form.root)
        self.warm_bytes = 8 * len(self.form.root.lower)

    def work_on(self, node: Node, cutoff: float) -> Branch | None:
        relaxed = self._bound(node, cutoff)
        if self.shrinks and relaxed is not None and not self.is_closed(node, cutoff):
            before, pause = self.form.least(node.box), node.warm.pause - 1
            if pause < 0 and (columns := self.branching.loose(node.box, relaxed, LOOSEST)):
                self.shrink(node, columns)
                relaxed, gap = self._bound(node, cutoff), node.box.upper[self.form.objective] - before
                pause = SHRINK_PAUSE * (self.form.least(node.box) - before < SHRINK_PAYS * gap)
            node.warm = node.warm._replace(pause=pause)
        return None if self.is_closed(node, cutoff) else self._branch_at(node.box, relaxed)

    def work_on_root(self, node: Node, cutoff: Cutoff, search_from: LocalSearch) -> None:
        form, relaxed = self.form, self._bound(node, cutoff())
        if relaxed is not None and not self.is_closed(node, cutoff()):
            search_from(Branch(None, relaxed.point[: form.inputs]))
        self.find_ranges(node, cutoff())
        columns = np.flatnonzero(self.branching.is_argument & ~form.is_selector).tolist()
        for _ in range(SHRINK_ROUNDS if self._can_shrink(columns) else 0):
            if self.is_closed(node, cutoff()) or must_stop():
                break
            before = form.least(node.box)
            self.shrink(node, columns)
            self._bound(node, cutoff())
            if form.least(node.box) - before < SHRINK_GAIN * (node.box.upper[form.objective] - before):
                break
        self.branching = Branching(form, node.box)

    def find_ranges(self, node: Node, cutoff: float) -> None:
        """Optimise the ranges of the inputs that have no finite one."""
        columns = np.flatnonzero(np.isinf(node.box.upper - node.box.lower)[: self.form.inputs]).tolist()
        if columns and self._can_shrink(columns):
            self.shrink(node, columns)
            self.propagate(node, cutoff)

    def _can_shrink(self, columns: list[int]) -> bool:
        return len(columns) * len(self.form.rows.values) < SHRINK_ENTRIES

    def _branch_at(self, box: Box, relaxed: Relaxed | None) -> Branch:
        found = self.branching.split(box, relaxed, self.pseudocosts.means())
        if relaxed is not None:
            found.point = relaxed.point[: self.form.inputs]
            found.is_nearly_feasible = self.branching.is_nearly_feasible(box, relaxed.point)
            found.prefers_upper = bool(found.split and relaxed.point[found.split[0]] > found.split[1])
        return found

    def _bound(self, node: Node, cutoff: float) -> Relaxed | None:
        self.propagate(node, cutoff)
        return None if self.is_closed(node, cutoff) else self._solve(node)

    def _solve(self, node: Node) -> Relaxed | None:
        """Solve the linear program, and narrow the box by its multipliers. None if there is no point to branch from."""
        form, box, (tangents, basis, pause) = self.form, node.box, node.warm or Warm()
        parts = [form.relaxation(box), *form.tangents(box, tangents)]
        self.program.load(LinearRows.stacked(parts), box, form.objective, basis)
        for rounds_left in reversed(range(CUT_ROUNDS)):
            if (found := self.program.minimise(form.objective)) is None:
                node.warm = Warm(tangents, None, pause)
                return None
            rows = LinearRows.stacked(parts)
            prices = _prices(rows, found.weights, len(box.lower))
            if found.point is None or not rounds_left or not (cuts := self._cuts(box, found.point, prices)):
                break
            added = form.tangents(box, cuts)
            parts, tangents = parts + added, (*tangents, *cuts)
            self.program.add(LinearRows.stacked(added))
        assert found is not None
        distance = 0.0 if found.point is None else abs(box.upper[form.objective] - found.point[form.objective])
        self._tighten(node, rows, tangents, [(found.weights, _digits(box, prices, distance))])
        if found.point is None or box.is_empty:
            return None
        kept = (found.weights != 0) | (np.arange(rows.count) < parts[0].count)
        node.warm = Warm(tuple(compress(tangents, kept[parts[0].count :].tolist())), self.program.basis(kept), pause)
        return Relaxed(found.point, prices)

    def _cuts(self, box: Box, point: Floats, prices: Floats) -> list[Tangent]:
        """Tangents where the point is on the wrong side of a convex or concave curve, if they are worth a solve."""
        cuts, gain, objective = [], 0.0, self.form.objective
        for number, curves in enumerate(self.form.curves):
            arguments, (low, high) = np.clip(point[curves.arguments], *box.of(curves.arguments)), box.of(curves.outputs)
            violations = curves.shape(box).at(arguments) * (curves.function.value([arguments]) - point[curves.outputs])
            entries = np.flatnonzero(
                np.isfinite(violations) & (violations > NEGLIGIBLE * np.nan_to_num(high - low, posinf=0))
            )
            gain += float(violations[entries] @ prices[curves.outputs[entries]])
            cuts += [(number, entry, float(arguments[entry])) for entry in entries.tolist()]
        left = box.upper[objective] - point[objective]
        return cuts if left >= 0 and gain > WORTHWHILE * left else []

    def shrink(self, node: Node, columns: list[int]) -> None:
        """Minimise and maximise these columns over the relaxation."""
        form, box, (tangents, basis, _) = self.form, node.box, node.warm or Warm()
        rows = LinearRows.stacked([form.relaxation(box), *form.tangents(box, tangents)])
        self.program.load(rows, box, None, basis)
        room = WORTH_A_STEP * np.nan_to_num(box.upper - box.lower, posinf=0.0)
        is_reached, sums = {sign: np.zeros(len(box.lower), bool) for sign in (1.0, -1.0)}, []
        written = 0
        for column, sign in product(columns, (1.0, -1.0)):
            if is_reached[sign][column] or must_stop():  # an end that some solution reaches cannot move
                continue
            if (found := self.program.minimise(column, sign, primal=True)) is None:
                continue
            if found.point is None:
                sums = [(found.weights, ALL_DIGITS)]
                break
            is_reached[1.0] |= found.point <= box.lower + room
            is_reached[-1.0] |= found.point >= box.upper - room
            if not is_reached[sign][column]:
                prices = _prices(rows, found.weights, len(room))
                sums.append((found.weights, _digits(box, prices, room[column])))
                if (written := written + int(np.count_nonzero(found.weights))) > MOST_WEIGHTS:
                    break
        if sums:
            self._tighten(node, rows, tangents, sums)

    def _tighten(
        self, node: Node, rows: LinearRows, tangents: Sequence[Tangent], sums: list[tuple[Floats, int]]
    ) -> None:
        """Take a `linear` step. Each sum is its weights, and the digits to keep of them. Unused tangents are not
        listed."""
        table = np.array([np.where(rows.equality, weights, np.maximum(weights, 0.0)) for weights, _ in sums])
        fixed = rows.count - len(tangents)
        cuts = sorted((tangents[own], fixed + own) for own in np.flatnonzero(table[:, fixed:].any(axis=0)).tolist())
        table = np.hstack([table[:, :fixed], table[:, [row for _, row in cuts]]])
        listed = [
            {"rows": np.flatnonzero(weights).tolist(), "weights": rounded(weights[weights != 0], digits)}
            for weights, (_, digits) in zip(table, sums, strict=True)
        ]
        self.take(node, {"linear": {"tangents": [list(tangent) for tangent, _ in cuts], "sums": listed}})


def _prices(rows: LinearRows, weights: Floats, width: int) -> Floats:
    return scatter(rows.columns, np.abs(weights[rows.rows] * rows.values), width)


def _digits(box: Box, prices: Floats, distance: float) -> int:
    """How many digits the weights need, so that their rounding costs little of this distance."""
    ratio = np.sum(prices * (box.upper - box.lower), where=prices > 0) / (ROUNDING_LOSS * distance)
    return max(math.ceil(math.log10(ratio)), 4) if 0 < ratio < 10.0**ALL_DIGITS else ALL_DIGITS
