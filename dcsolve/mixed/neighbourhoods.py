"""Large neighbourhoods of a point: which choices to set free, while the others stay as they are."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.master import Master, Scope
from dcsolve.mixed.polishing import held_bounds
from dcsolve.mixed.terms.maxima import Maxima
from dcsolve.mixed.terms.products import Products

STEPS = 4
"""The steps of a random walk along the rows. Two lead from one discrete input, by a continuous one, to the next."""


class Choices:
    """The columns that stand for a choice: discrete inputs, subtracted maxima, and those kept out of an interval."""

    def __init__(self, root: Master) -> None:
        self.root, form = root, root.form
        self.mask = np.zeros(form.width, bool)
        self.mask[: form.statement.size] = form.statement.domains.has_gaps
        for counted in form.statement.counted:
            self.mask[counted[counted >= 0]] = True
        self.mask[form.gaps.columns] = True
        links = [form.rows, *(body for constraint in form.discrete for body in constraint.links())]
        for term in form.terms:
            if isinstance(term, Maxima):
                self.mask[term.columns] = root.sides[1, term.columns] & (type(term) is Maxima)
                links.append(term.epigraph)
            elif isinstance(term, Products):
                links.append(Forms.of(term.columns) + Forms.of(term.left) + Forms.of(term.right))
        self.mask &= root.lower < root.upper
        self._links = Forms.stack(links)
        rows, is_binary = form.rows, root.milp.integer[: form.width] & (root.lower >= 0) & (root.upper <= 1)
        is_unlike = ~is_binary[rows.columns] | (rows.values != -rows.constants[rows.rows])
        picks_one = form.equality & (np.bincount(rows.rows, is_unlike, len(rows)) == 0)
        self._is_option = np.bincount(rows.columns, picks_one[rows.rows], form.width) > 0
        """The binaries of one-of-n rows. Only the one that is on need be held or freed: the rest follow."""

    def held(self, v: Floats, fraction: float, guide: Floats | None, random: Generator) -> Mask:
        """The choices to hold. This fraction is left free: those where the guide differs (RINS), a linked set, or
        any."""
        among, rule = self.mask & ~(self._is_option & (v < 0.5)), random.integers(4)
        if rule in (1, 2):
            return among & ~self.near_few(among, fraction, random)
        scores = random.random(len(v))
        if rule == 0 and guide is not None:
            scores += np.abs(guide[: len(v)] - v) > 1e-6 * self.root.units
        return among & ~_best(among, scores, fraction)

    def near_few(self, among: Mask, fraction: float, random: Generator) -> Mask:
        """The fraction of `among` that a random walk along the rows, from a few columns, is likeliest to visit."""
        rows, weights = self._links, np.zeros(len(among))
        weights[random.integers(self.root.form.statement.size, size=random.integers(1, 4))] = 1.0
        total, degrees = weights + 1e-12, np.bincount(rows.columns, minlength=len(among))
        for _ in range(STEPS):
            through = scatter(rows.rows, (weights / np.maximum(degrees, 1))[rows.columns], len(rows))
            weights = scatter(rows.columns, (through / np.maximum(rows.counts, 1))[rows.rows], len(among))
            total += weights
        return _best(among, total * (0.5 + random.random(len(among))), fraction)

    def holding(self, scope: Scope, v: Floats, held: Mask) -> Scope:
        form, columns, (first, last) = self.root.form, self.root.form.gaps.columns, self.root.form.gaps.ends.T
        lower, upper = np.array(scope.implied or (self.root.lower, self.root.upper))
        own, is_above = np.flatnonzero(held[: form.statement.size]), v[columns] > (first + last) / 2
        low, high = held_bounds(form, v)
        lower[own], upper[own] = np.maximum(lower[own], low[own]), np.minimum(upper[own], high[own])
        np.maximum.at(lower, columns, np.where(held[columns] & is_above, last, -np.inf))
        np.minimum.at(upper, columns, np.where(held[columns] & ~is_above, first, np.inf))
        return replace(scope, implied=(lower, upper), held=(v, held))


def _best(among: Mask, scores: Floats, fraction: float) -> Mask:
    order = np.flatnonzero(among)[(-scores[among]).argsort(kind="stable")]
    return np.bincount(order[: max(2, round(fraction * len(order)))], minlength=len(among)) > 0


def factor_pairs(master: Master) -> Indices:
    """The factors of each product that matters, unless one of them has only two values."""
    pairs = [np.zeros((0, 2), np.intp)]
    for term in master.form.terms:
        if isinstance(term, Products):
            both = np.column_stack([term.left, term.right])
            is_wide = (master.value_counts[both] > 2).all(axis=1) & ~term.vanishes(master)
            pairs.append(both[is_wide & master.sides[:, term.columns].any(axis=0)])
    return np.vstack(pairs)


def cover(pairs: Indices, width: int, random: Generator) -> Mask:
    """A vertex cover of the pairs, built greedily. At random, it first spares the columns in many pairs, or in few."""
    degrees, is_held = np.bincount(pairs.ravel(), minlength=width), np.zeros(width, bool)
    columns = np.flatnonzero(degrees)
    partners = Forms(pairs.ravel(), pairs[:, ::-1].ravel(), np.ones(pairs.size), np.zeros(width)).merged().columns
    ends = degrees.cumsum()
    for column in columns[(random.choice([-1, 1]) * degrees[columns] + random.random(len(columns))).argsort()].tolist():
        if not is_held[column]:
            is_held[partners[ends[column] - degrees[column] : ends[column]]] = True
    return is_held
