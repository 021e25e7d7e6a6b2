"""The choice of a subgradient for each function of eigenvalues or singular values."""

from collections.abc import Iterator, Mapping

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.functions.spectral import KyFan
from dcsolve.checker.graph import Call, Site
from dcsolve.checker.subgradients import spectral_calls, with_subgradients

ROOM = 0.7
"""The share of the checker's allowance that a subgradient may use.

The rest is for a verifier that rounds differently.
"""
EXTREMES = 6


def with_estimated(evaluation: Evaluation, estimates: Mapping[Site, Floats]) -> Evaluation:
    """A solver's subgradients where they are true ones, and the decomposition's elsewhere."""
    chosen = {}
    for node, function, argument, allowances in spectral_calls(evaluation):
        if np.isfinite(evaluation.value_of(node)).all():
            # The solver names a call that is spelt in two ways only once.
            given = [estimates[node.site]] if node.site in estimates else estimates.values()
            true = (
                one for one in given if len(one) == len(argument) and function.misfit(argument, allowances, one) <= ROOM
            )
            chosen[node] = function.subgradient(argument) if (found := next(true, None)) is None else found
    return with_subgradients(evaluation, chosen)


def at_extremes(evaluation: Evaluation, calls: list[Call]) -> Iterator[Evaluation]:
    """The evaluation with other subgradients of these calls, each selected by a random direction or its opposite."""
    for turn in range(EXTREMES):
        random = np.random.default_rng(turn // 2)
        chosen = {
            node: function.steepest(argument, allowances, (-1) ** turn * random.standard_normal(len(argument)))
            for node, function, argument, allowances in spectral_calls(evaluation)
            if node in calls
        }
        yield with_subgradients(evaluation, chosen)


def with_typical_slopes(evaluation: Evaluation) -> Evaluation:
    """The evaluation with equal entries in each subgradient, for finding units only.

    A true subgradient may have entries near zero that say nothing of the units.
    """
    calls = spectral_calls(evaluation)
    kinks = {
        node: np.full(len(a), 1 / function.height) for node, function, a, _ in calls if isinstance(function, KyFan)
    }
    return with_subgradients(evaluation, kinks)
