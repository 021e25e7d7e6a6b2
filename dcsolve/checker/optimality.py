"""Whether convexity makes a B-stationary point a local or a global optimum."""

import numpy as np

from dcsolve.algebra.arrays import Mask, ones_where
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.convexity import Convexity
from dcsolve.checker.cover import Cover
from dcsolve.checker.leaf import Leaves


def optimality_of(certificate: Certificate) -> str | None:
    """`global`, `local` or None, for a B-stationary point. It is cached, as the search asks for it too."""
    if certificate.optimality == "unasked" and certificate.leaves and certificate.cover:
        certificate.optimality = _optimality(certificate.leaves, certificate.cover)
    return certificate.optimality


def is_unbeatable(certificate: Certificate) -> bool:
    """Whether no feasible point is better, because the problem is convex without the rows that have no multiplier."""
    if optimality_of(certificate) != "local" or not (certificate.leaves and certificate.cover):
        return certificate.optimality == "global"
    return _is_convex(
        Convexity(certificate.leaves.local.statement), _used(certificate.leaves, certificate.cover), certificate.leaves
    )


def _optimality(leaves: Leaves, cover: Cover) -> str | None:
    local, statement = leaves.local, leaves.local.statement
    counts = [span for node, span in statement.cusp_rows.items() if node.function.is_count]
    if counts and any(_used(leaves, cover)[span].any() for span in counts):
        return None  # the proof fixes zeros that the problem leaves free
    convexity = Convexity(statement)
    if not statement.is_mixed and _is_convex(convexity, np.ones(statement.outputs, bool), leaves):
        return "global"
    return "local" if _is_convex(convexity.near(local), _used(leaves, cover), leaves) else None


def _is_convex(convexity: Convexity, wanted: Mask, leaves: Leaves) -> bool:
    # Equalities come first, because most of them are decided without a factorisation.
    sides = (wanted & leaves.local.statement.equality, -1), (wanted, 1)
    return all(convexity.holds(own, sign) for own, sign in sides)


def _used(leaves: Leaves, cover: Cover) -> Mask:
    """The outputs with a multiplier in some leaf."""
    return leaves.local.by_output(ones_where(cover.is_used)) > 0
