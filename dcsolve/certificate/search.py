"""The search for a proof or a direction of descent, where a solver's multipliers are not enough."""

from collections.abc import Callable, Iterator

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, largest, scatter
from dcsolve.certificate.relaxation import Finding, Part, Relaxation
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.checker.certificate import Certificate, Verdict
from dcsolve.checker.cover import Cover, Leaf, Rejected, Tree, check_cover, decide
from dcsolve.checker.descent import check_descent, improves
from dcsolve.checker.linearisation import IN, OPEN, OUT

PROBES = 4
"""Single tuples to try for a direction of descent, before any branching."""
LEAF_ENTRIES = 20_000
"""A leaf of a larger model counts as several, so that the budget bounds the work."""
AFTER_REFUTATION = 40
"""Once a direction has ruled out a proof, how many more leaves are searched for one that leads to feasible points."""


class ProofSearch:
    def __init__(self, leaves: ScaledLeaves, weights: Floats, budget: int, expired: Callable[[], bool]) -> None:
        self.leaves, self.expired = leaves, expired
        local = self.local = leaves.local
        self.budget = budget // (1 + len(local.matrix.values) // LEAF_ENTRIES)
        positive, self.is_subtracted = local.signs
        rows = leaves.takes_weight & np.concatenate(
            [np.arange(local.rows) > 0, (positive | self.is_subtracted)[local.owner]]
        )
        weights = np.where(rows, weights, 0.0)
        weights[0] = 1.0
        self.whole = Part(np.ones(local.width, bool), rows, weights)
        self.direction: Floats | None = None
        self.is_followable = False
        self.leaves_left = AFTER_REFUTATION
        self.one_tuple: tuple[Indices, Floats] | None = None

    def run(self) -> Certificate:
        if len(self.local.matrix.values) > LEAF_ENTRIES and self.expired():
            return self._certificate("undecided", Cover(self.whole.weights))
        root = self._relax(self.local.given, self.whole).solve()
        if root.holds:
            return self._certificate("b-stationary", Cover(root.weights))
        self._consider(root.direction)
        if not self.is_followable and (self.is_subtracted & (self.local.order > 0)).any():
            self._consider(self._steepest_coordinate())
        if not self.is_followable:
            self._keep(self._least_balanced_coordinate(root))
        if not self.is_followable:
            self._probe(root.direction)
        for shared in self._sharings(root):
            if self._is_over:
                break
            if cover := self._cover(root, shared):
                return self._certificate("b-stationary", cover)
        if self.is_followable or self.one_tuple is None:
            return self._certificate("not-stationary" if self.is_followable else "undecided", Cover(root.weights))
        return self._certificate("critical", Cover(self.one_tuple[1]), self.one_tuple[0])

    def _certificate(self, verdict: Verdict, cover: Cover, decisions: Indices | None = None) -> Certificate:
        direction = None if verdict == "b-stationary" else self.direction
        return Certificate(verdict, self.local.evaluation, self.leaves, cover, decisions, direction)

    def _relax(self, decisions: Indices, part: Part) -> Relaxation:
        return Relaxation(self.leaves, decisions, part, self.expired)

    @property
    def _is_over(self) -> bool:
        return self.is_followable or self.leaves_left <= 0 or self.expired()

    def _consider(self, direction: Floats) -> None:
        """Keep a direction that improves. If curved rows or norms are in its way, look for one that leaves them."""
        local, has_norms = self.local, self.local.order.any()
        if self._keep(direction) or not direction.any() or not (has_norms or improves(local, direction)):
            return
        is_inequality = ~local.equality
        choices = [is_inequality & self.leaves.is_curved]
        if has_norms:
            choices.append(choices[0] | (is_inequality & self.leaves.is_netted[: local.rows]))
        for rows in choices:
            if rows[1:].any() and self._keep(self._tuple_along(direction).strict_direction(rows)):
                return

    def _steepest_coordinate(self) -> Floats:
        """The best move of one input.

        Against a subtracted norm at zero, as in l1 minus l2, no other move gains more.
        """
        local, sides = self.local, self.leaves.sides(self.local.given)
        objective = np.eye(1, len(self.whole.rows))[0]
        slopes = [np.where(side.is_possible, (objective @ side.matrix)[: local.n], np.inf) for side in sides]
        way, which = divmod(int(np.argmin(slopes * self.leaves.units[: local.n])), local.n)
        return np.eye(1, local.n, which)[0] * (1 - 2 * way)

    def _least_balanced_coordinate(self, root: Finding) -> Floats:
        """The move of the input that fails by the largest share of its terms.

        Its slope may be tiny beside those of other inputs, and so be lost in a direction that moves them all.
        """
        residuals, n = self.leaves.residuals(self.local.given, root.weights), self.local.n
        shares = np.nan_to_num(residuals.defects[:, :n] / residuals.terms[:, :n], nan=-np.inf)
        way, which = divmod(int(shares.argmax()), n)
        return np.eye(1, n, which)[0] * (1 - 2 * way)

    def _keep(self, direction: Floats) -> bool:
        """Record the direction if it improves. Returns whether one is now known that leads to feasible points."""
        if improves(self.local, direction):
            try:
                check_descent(self.local, direction)
                self.direction, self.is_followable = direction, True
            except Rejected:
                self.direction = direction if self.direction is None else self.direction
        return self.is_followable

    def _tuple_along(self, direction: Floats, seed: int = 0) -> Relaxation:
        """The convex problem in which each subtracted kink takes the pieces that a direction selects: a step of DCA."""
        local = self.local
        if not self.is_subtracted.any():
            return self._relax(local.given, self.whole)
        # Ties that the direction leaves are broken by a fixed, irregular one that the bounds allow.
        jitter = np.sin((1 + np.arange(local.n)) ** 2 * (seed // 2 + 1.7)) * (-1) ** seed
        jitter = np.where(local.may_fall, np.where(local.may_rise, jitter, -abs(jitter)), abs(jitter) * local.may_rise)
        length = 1e-6 * largest(direction / self.leaves.units[: local.n]) or 1.0
        perturbed = direction + length * jitter * self.leaves.units[: local.n]
        changes = (local.matrix @ local.follow(perturbed)[0])[local.rows :]
        chosen = np.where(local.counted(changes, slice(0, len(changes)), None), IN, OUT)
        is_chosen = (self.is_subtracted & (local.order == 0))[local.owner] & (local.given == OPEN)
        relaxation = self._relax(np.where(is_chosen, chosen, local.given), self.whole)
        relaxation.cut(relaxation.is_norm & self.is_subtracted, changes, exact=True)
        return relaxation

    def _probe(self, direction: Floats) -> None:
        """Try the tuples along the relaxation's direction, against it, and along a few others."""
        for seed in range(PROBES if self.is_subtracted.any() else 0):
            if seed and self._is_over:
                return
            relaxation = self._tuple_along(direction * (1, -1, 0)[min(seed, 2)], seed)
            finding = relaxation.solve(one_tuple=True)
            if not finding.holds:
                self._consider(finding.direction)
            elif self.one_tuple is None:
                self.one_tuple = relaxation.decisions, finding.weights

    def _sharings(self, root: Finding) -> Iterator[Mask]:
        """Sets of rows that get one multiplier for all tuples: every row, those that join many groups, and none."""
        local, rows = self.local, self.whole.rows
        if not self.is_subtracted.any():
            return
        is_row = rows & (np.arange(len(rows)) < local.rows)
        if self.one_tuple is not None and self.direction is None and is_row.any():
            yield is_row
            row, column = self.leaves.links
            met = np.unique(row * local.width + self.leaves.linked(rows & ~is_row)[0][column]) // local.width
            is_wide = is_row & (np.bincount(met, minlength=len(rows)) > 4)
            if is_wide.any() and (is_wide != is_row).any():
                yield is_wide
        yield np.zeros(len(rows), bool)

    def _cover(self, root: Finding, shared: Mask) -> Cover | None:
        """A tree for each group of variables that the relaxation fails in, once the shared rows are given."""
        local, rows = self.local, self.whole.rows & ~shared
        if shared.any():
            assert self.one_tuple is not None
            root = self._relax(local.given, Part(self.whole.columns, rows, self.one_tuple[1])).solve()
        labels, member = self.leaves.linked(rows)
        labels = labels[local.home]
        failed = np.unique(labels[root.failures])
        cover = Cover(np.where(rows & np.isin(member, failed), 0.0, root.weights))
        room, is_complete = self.budget, True
        for label in failed:
            own = rows & (member == label)
            part = Part(labels == label, own, np.where(own, root.weights, cover.shared))
            tree, spent = self._tree(part, room, is_exhaustive=not shared.any())
            room, is_complete = room - spent, is_complete and tree is not None
            if room < 0 or self._is_over or (tree is None and shared.any()):
                return None
            cover.trees.append(tree or [])
        if not is_complete:
            return None
        try:
            check_cover(self.leaves, cover)
        except Rejected:
            return None
        return cover

    def _tree(self, part: Part, room: int, is_exhaustive: bool) -> tuple[Tree | None, int]:
        """A tree by depth-first branching, or None, and the leaves spent.

        An exhaustive search goes on past a leaf that fails, in the hope of a direction of descent.
        """
        tree: Tree = []
        pending, spent, is_complete = [self.local.given], 1, True
        while pending:
            if spent > room or self._is_over:
                return None, spent
            decisions = pending.pop()
            finding = self._relax(decisions, part).solve()
            if finding.holds:
                rows = np.flatnonzero(part.rows & (finding.weights != 0))
                tree.append(Leaf(rows, finding.weights[rows]))
                part = Part(part.columns, part.rows, finding.weights)
                if self.one_tuple is None and not self.leaves.residuals(decisions, finding.weights).failures.any():
                    self.one_tuple = decisions, finding.weights
                continue
            self._consider(finding.direction)
            self.leaves_left -= self.direction is not None
            if (piece := self._split(decisions, part, finding)) is None:
                if not is_exhaustive:
                    return None, spent
                is_complete = False
                continue
            tree.append(piece)
            pending += [decide(self.local, decisions, piece, verdict) for verdict in (OUT, IN)]
            spent += 1
        return tree if is_complete else None, spent

    def _split(self, decisions: Indices, part: Part, finding: Finding) -> int | None:
        """The largest open piece of the subtracted kink that the relaxation is loosest on."""
        local, is_open = self.local, decisions == OPEN
        can_split = self.is_subtracted & (local.order == 0) & part.columns[local.n :]
        can_split &= scatter(local.owner, is_open * 1.0, local.kinks) > 0
        if not can_split.any():
            return None
        pieces = np.flatnonzero(is_open & (local.owner == np.where(can_split, finding.gaps, -1.0).argmax()))
        return int(pieces[finding.changes[pieces].argmax()])
