"""The work at one node: propagation, the linear program with rounds of tangents, and tightening by its multipliers."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from dcsolve.algebra.arrays import Floats, scatter
from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.bound.form import Tangent
from dcsolve.checker.bound.proof import Rules
from dcsolve.tree.linear.branching import Branching, Relaxed
from dcsolve.tree.linear.program import Basis, LinearProgram, Solution
from dcsolve.tree.node import Finding, Node, Relaxation, rounded

CUT_ROUNDS = 12
WORTHWHILE = 0.1
"""Tangents are added while they may close this share of what is left between the node's bound and the cutoff."""
NEGLIGIBLE = 1e-6
"""The share of its range by which a curve or an end may be missed, and still count as met."""
SHRINK_ROUNDS, SHRINK_GAIN, SHRINK_ENTRIES = 4, 0.2, 2_000_000
"""The ranges at the root are optimised again while that closes this share of the gap. Not if columns times entries is
more than the last."""
ROUNDING_LOSS = 1e-3
"""Weights are written with so few digits as to cost this share of the distance between a bound and the cutoff."""

Warm = tuple[list[Tangent], Basis | None]


class Linear(Relaxation):
    nodes_per_task = 16

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        self.program, self.branching = LinearProgram(), Branching(self.form, self.form.root)
        self.warm_bytes = 8 * len(self.form.root.lower)

    def work_on(self, node: Node, cutoff: float) -> Finding | None:
        relaxed = self._bound(node, cutoff)
        return None if self.is_closed(node, cutoff) else self._finding(node.box, relaxed)

    def work_on_root(self, node: Node, cutoff: Callable[[], float], seek: Callable[[Finding], object]) -> None:
        form, relaxed = self.form, self._bound(node, cutoff())
        if relaxed is not None and not self.is_closed(node, cutoff()):
            seek(Finding(None, relaxed.point[: form.inputs]))
        self.find_ranges(node, cutoff())
        columns = np.flatnonzero(self.branching.is_argument & ~form.is_selector).tolist()
        for _ in range(SHRINK_ROUNDS if len(columns) * len(form.rows.values) < SHRINK_ENTRIES else 0):
            if self.is_closed(node, cutoff()) or must_stop():
                break
            before = form.least(node.box)
            self.shrink(node, columns)
            self._bound(node, cutoff())
            if form.least(node.box) - before < SHRINK_GAIN * (node.box.upper[form.objective] - before):
                break
        self.branching = Branching(form, node.box)

    def find_ranges(self, node: Node, cutoff: float) -> None:
        """For the inputs that have no finite one."""
        if columns := np.flatnonzero(np.isinf(node.box.upper - node.box.lower)[: self.form.inputs]).tolist():
            self.shrink(node, columns)
            self.propagate(node, cutoff)

    def _finding(self, box: Box, relaxed: Relaxed | None) -> Finding:
        split = self.branching.split(box, relaxed)
        if relaxed is None:
            return Finding(split)
        is_near = self.branching.is_nearly_feasible(box, relaxed.point)
        return Finding(
            split, relaxed.point[: self.form.inputs], is_near, bool(split and relaxed.point[split[0]] > split[1])
        )

    def _bound(self, node: Node, cutoff: float) -> Relaxed | None:
        self.propagate(node, cutoff)
        return None if self.is_closed(node, cutoff) else self._solve(node)

    def _solve(self, node: Node) -> Relaxed | None:
        """Narrows the node's box. None if there is no point to branch from."""
        form, box, (tangents, basis) = self.form, node.box, node.warm or ([], None)
        parts = [form.relaxation(box), *form.tangents(box, tangents)]
        self.program.load(LinearRows.stacked(parts), box, form.objective, basis)
        for rounds_left in reversed(range(CUT_ROUNDS)):
            if (found := self.program.minimise(form.objective)) is None:
                node.warm = tangents, None
                return None
            rows = LinearRows.stacked(parts)
            prices = scatter(rows.columns, np.abs(found.weights[rows.rows] * rows.values), len(box.lower))
            if found.point is None or not rounds_left or not (cuts := self._cuts(box, found.point, prices)):
                break
            added = form.tangents(box, cuts)
            parts, tangents = parts + added, tangents + cuts
            self.program.add(LinearRows.stacked(added))
        assert found is not None
        self._tighten(node, rows, tangents, found, self._digits(box, prices, found))
        if found.point is None or box.is_empty:
            return None
        kept = (found.weights != 0) | (np.arange(rows.count) < parts[0].count)
        node.warm = list(compress(tangents, kept[parts[0].count :].tolist())), self.program.basis(kept)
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
        form, box, (tangents, basis) = self.form, node.box, node.warm or ([], None)
        is_reached = {sign: np.zeros(len(box.lower), bool) for sign in (1.0, -1.0)}
        for column in columns:
            for sign in (1.0, -1.0):
                if box.is_empty or must_stop():
                    return
                if is_reached[sign][column]:  # by an earlier solution, so this end cannot move
                    continue
                rows = LinearRows.stacked([form.relaxation(box), *form.tangents(box, tangents)])
                self.program.load(rows, box, column, basis)
                if (found := self.program.minimise(column, sign, primal=True)) is None:
                    continue
                basis = self.program.basis(np.ones(rows.count, bool))
                if found.point is not None:
                    room = NEGLIGIBLE * np.nan_to_num(box.upper - box.lower, posinf=0.0)
                    is_reached[1.0] |= found.point <= box.lower + room
                    is_reached[-1.0] |= found.point >= box.upper - room
                if not is_reached[sign][column]:
                    self._tighten(node, rows, tangents, found)

    def _digits(self, box: Box, prices: Floats, found: Solution) -> int:
        if found.point is None:
            return 17
        objective = self.form.objective
        distance = abs(box.upper[objective] - found.point[objective])
        ratio = np.sum(prices * (box.upper - box.lower), where=prices > 0) / (ROUNDING_LOSS * distance)
        return int(np.clip(np.nan_to_num(np.log10(ratio), nan=17) + 1, 4, 17))

    def _tighten(
        self, node: Node, rows: LinearRows, tangents: list[Tangent], found: Solution, digits: int = 17
    ) -> None:
        used = np.flatnonzero(np.where(rows.equality, found.weights, np.maximum(found.weights, 0.0)))
        weights, fixed = rounded(found.weights[used], digits), rows.count - len(tangents)
        first = int(used.searchsorted(fixed))
        cuts = [[*tangents[row - fixed], weight] for row, weight in zip(used[first:], weights[first:], strict=True)]
        self.take(node, {"linear": {"rows": used[:first].tolist(), "weights": weights[:first], "tangents": cuts}})
