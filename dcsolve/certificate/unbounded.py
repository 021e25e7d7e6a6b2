"""Proofs that the objective improves without end: a feasible point, and a rough direction made exact."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from math import lcm

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, largest
from dcsolve.algebra.matrix import Matrix, absolute_times, dense, sparse, stack_rows, take_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate.cones import Cone
from dcsolve.certificate.feasibility import LeastViolation, Minimise, balance_affine_rows
from dcsolve.checker.certificate import Proof
from dcsolve.checker.claims import bare_certificate
from dcsolve.checker.cover import Rejected
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.ray import check_ray
from dcsolve.checker.witness import VERSION, write_vector
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program

ROUGHNESS = (1e-6, 1e-3, 3e-2, 1.0)
"""Shares of the direction's length below which a slope along it is tried as zero."""
REFINEMENTS = 6


def prove_unbounded(program: Program, point: Floats, direction: Floats, minimise: Minimise) -> Proof | None:
    """`point` is the best feasible point known, or any other if there is none. `direction` may be rough, or zero."""
    point = np.clip(np.nan_to_num(point, posinf=0, neginf=0), program.lower, program.upper)
    guess = np.where(np.isnan(direction), 0.0, np.clip(direction, -1e300, 1e300))
    guess[np.isfinite(np.where(guess > 0, program.upper, program.lower))] = 0.0
    guess /= largest(guess) or 1.0
    if (np.isfinite(program.lower) & np.isfinite(program.upper)).all():
        return None
    if (start := _feasible_point(program, point, guess, minimise)) is None:
        return None
    for ray in _directions(program, start.point, guess):
        with suppress(Rejected):
            check_ray(start, ray)
            witness = {"version": VERSION, "kind": "ray", "direction": write_vector(start.statement, ray)}
            return Proof(start.point, bare_certificate(start, None) | {"witness": witness}, [])
    return None


def _feasible_point(program: Program, point: Floats, guess: Floats, minimise: Minimise) -> Evaluation | None:
    statement = program.problem.statement
    near = np.where(program.discrete, statement.domains.nearest(point), np.clip(0.0, program.lower, program.upper))
    given, origin = (Evaluation(statement, x) for x in (point, near))
    # Far out, rounding could hide a violation, and the point would be of little use to a reader.
    starts = [origin, given] if largest(point / program.scale) > 1e6 else [given, origin]
    for start in starts:
        for _ in range(REFINEMENTS):  # each pass removes most of the error of the last
            if start.fault:
                start = Evaluation(statement, balance_affine_rows(start)[0])
        for length in (0.0, 1.0, 1e2, 1e4):
            if not (found := Evaluation(statement, start.point + length * guess)).fault:
                return found
    for start in starts if not statement.is_affine[1:].all() else []:
        auxiliary = LeastViolation(start, np.arange(statement.outputs) > 0, statement.equality)
        if not (found := Evaluation(statement, auxiliary.solved(minimise)[0][:-1])).fault:
            return found
    return None


def _directions(program: Program, point: Floats, guess: Floats) -> Iterator[Floats]:
    integer = program.problem.statement.domains.integer
    if guess.any():
        yield from _roundings(guess, integer)
    for roughness in ROUGHNESS if guess.any() else ROUGHNESS[-2:]:
        cone, slopes, is_fixed, signs = _recession_cone(program, point, guess, roughness)
        moving = np.flatnonzero(~is_fixed)
        for cost in (-guess / program.scale**2, slopes):
            direction = np.zeros(program.size)
            start = np.zeros(len(cone.is_equality))
            direction[moving] = cone.solve((cost * signs)[moving], program.scale[moving], start)[1]
            if direction.any():
                yield from _roundings(direction * signs / largest(direction), integer)


def _roundings(direction: Floats, integer: Mask) -> list[Floats]:
    """Variants of a direction: whole numbers, which are exact; itself; and a multiple that keeps integers whole."""
    roundings = [*(np.round(direction * parts) for parts in (1, 12, 840)), direction]
    if size := largest(direction[integer]):
        parts = lcm(*(Fraction(step).limit_denominator(10_000).denominator for step in direction[integer] / size))
        multiple = direction / size * min(parts, 1e15)
        roundings.append(np.where(integer, multiple.round(), multiple))
    return roundings


def _recession_cone(
    program: Program, point: Floats, guess: Floats, roughness: float
) -> tuple[Cone, Floats, Mask, Floats]:
    """The directions that keep the rows, and keep constant whatever is nearly constant along the guess.

    Also returns the objective's slopes, the inputs that cannot move, and the signs that make every bound a lower one.
    """
    length = 1e8 * (1 + largest(point))
    far, tape = evaluate(program.tape, point + length * guess), program.tape
    spread = program.scale * largest(guess / program.scale)

    def level(matrix: Matrix) -> Sparse:
        is_level = np.abs(matrix @ guess) <= roughness * absolute_times(matrix, spread)
        return sparse(take_rows(matrix, np.flatnonzero(is_level)))

    held = []
    for stage, a, slopes in zip(tape.stages, far.arguments, far.jacobians.arguments, strict=True):
        if kink := stage.operation.as_maximum():
            last = np.argsort(-kink.pieces(a), axis=1)[:, kink.k - 1] + kink.width * np.arange(kink.size)
            pieces = np.arange(kink.size * kink.width)
            pairs = np.tile(pieces, 2), np.append(pieces, last.repeat(kink.width)), np.repeat([1.0, -1.0], len(pieces))
            held.append(level(Sparse.from_entries(*pairs, (len(pieces), len(pieces))) @ kink.spread @ slopes))
        elif not (form := stage.operation.as_quadratic()):
            held.append(level(slopes))
        elif roughness < 1:
            apart = np.eye(form.size) if form.shares_arguments else np.ones((1, form.size))
            held += [level(form.hessian(a, weights) @ slopes) for weights in apart]
    if roughness == 1:  # squares that move may still cancel each other
        objective = np.eye(1, program.outputs)[0]
        held += [sparse(far.hessian(weights)) for weights in (objective, 1 - objective)]
    rows = np.flatnonzero(_is_piecewise_affine(program)[1:]) + 1
    matrix = sparse(stack_rows([sparse(take_rows(far.jacobian, rows)), *held]))
    is_equality = np.append(program.equality[rows], np.ones(matrix.shape[0] - len(rows), bool))
    has_lower, has_upper = np.isfinite(program.lower), np.isfinite(program.upper)
    is_fixed, signs = has_lower & has_upper, np.where(has_upper, -1.0, 1.0)
    matrix = matrix.with_values(np.nan_to_num(matrix.values, posinf=0, neginf=0) * signs[matrix.columns])
    cone = Cone(matrix.take_columns(np.flatnonzero(~is_fixed)), is_equality, ~(has_lower | has_upper)[~is_fixed])
    near = evaluate(tape, point + guess)
    slopes = dense(take_rows((far if _is_piecewise_affine(program)[0] else near).jacobian, np.zeros(1, np.intp)))[0]
    return cone, slopes, is_fixed, signs


def _is_piecewise_affine(program: Program) -> Mask:
    curved = np.zeros(program.tape.length, bool)
    for stage in program.tape.stages:
        curved[stage.span] = not stage.operation.is_piecewise_affine or stage.argument.reads(curved).any()
    return ~program.tape.output.reads(curved)
