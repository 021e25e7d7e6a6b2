"""One change of variables, chosen before the solve. A problem that is well scaled is left exactly as it is."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, largest
from dcsolve.algebra.interruption import must_stop
from dcsolve.model.scaling.cardinality import counted_in_units, uncounted
from dcsolve.model.scaling.columns import centre, orthogonalising
from dcsolve.model.scaling.units import Sizes, estimated_sizes, has_steep_argument, is_ordinary
from dcsolve.tape.program import Program
from dcsolve.tape.substitution import BoundsAsRows, Scale, Shift

LEAST, MOST, MOST_USUAL, LEAST_LARGEST = 1e-3, 2e6, 1e2, 1 / 30
"""A well scaled problem has all sizes from LEAST to MOST, a lower quartile of at most MOST_USUAL, and a largest size of
at least LEAST_LARGEST.

The methods use relative tests for large values, so a unit that is too small does far less harm than one too large.
"""
LARGE, EQUALITY_SHARE = 1e3, 0.5
"""A nonlinear model with this share of equalities is scaled if more than a few variables are beyond this size, since a
barrier method would take very short steps."""
FAR_ORIGIN, WORTH_SHIFTING = 1e3, 10.0
"""If any variable's centre is FAR_ORIGIN units from zero, all that are beyond WORTH_SHIFTING units are centred."""
FEW = 0.05
"""If at most this fraction of the variables are badly scaled, the others keep their units."""
ALIKE = 30.0
"""Sizes within this factor of each other count as equal."""
MOST_BOUNDED, NEARLY_DEPENDENT = 30, 1e-5
"""With at most so many variables, bounds become rows if columns are within this angle, so that they can be mixed."""
ROUNDS = 4
"""Centring and orthogonalising reveal smaller sizes, which may call for centring again."""


def well_scaled(program: Program, start: Floats) -> Program:
    """The program in other variables, or itself. `start` holds NaN where none is given."""
    is_movable = _movable(program)
    has_zero_bound = (program.lower == 0) | (program.upper == 0)
    # The solver of matrix functions reaches full accuracy only if the units are nearly right.
    has_matrices = program.tape.has_matrix_functions
    if (
        not has_matrices
        and is_ordinary(program, start)
        and orthogonalising(program, None, is_movable & _is_free(program)) is None
    ):
        return program
    counts = program.problem.cardinalities
    scaled = plain = uncounted(program) if counts else program
    sizes = estimated_sizes(plain, start)
    if must_stop():
        return program
    estimates, sizes.inputs = sizes.inputs, _shared_within_variables(program, sizes.inputs)
    ratios = sizes.inputs / program.scale
    is_needed = has_matrices or _needs_units(program, estimates / program.scale, ratios)
    is_outlier = (ratios < LEAST) | (ratios > MOST)
    if not has_matrices and 0 < is_outlier.mean() <= FEW and _are_moderate(ratios[~is_outlier]):
        sizes.inputs = np.where(is_outlier, sizes.inputs, program.scale)
    scaled = _in_units(plain, sizes)
    for _ in range(ROUNDS):
        before = scaled
        if centred := _centred(scaled, start, sizes, is_movable & ~has_zero_bound):
            scaled, sizes = centred
        if mixed := _orthogonalised(scaled, sizes, is_movable):
            sizes = estimated_sizes(mixed, mixed.from_original(start))
            scaled = _in_units(mixed, sizes)
        if scaled is before:
            break
        is_needed = True
    if not is_needed:
        return program
    # So far the units were powers of two, which round nothing. Applying the remaining factor makes the scaled problem
    # independent of the user's units.
    scaled = scaled.substituted(Scale(sizes.inputs / _powers_of_two(sizes.inputs)))
    if not counts:
        return scaled
    return scaled.with_problem(counted_in_units(program.problem, scaled.units_in_original), original=program)


def _needs_units(program: Program, own: Floats, shared: Floats) -> bool:
    """Given each variable's estimated size in its present unit: its own, and the one that it shares with its array."""
    if has_steep_argument(program) or not _are_moderate(own[~program.discrete]):
        return True
    if (
        program.tape.stages
        and program.equality.sum() >= EQUALITY_SHARE * program.size
        and (shared > LARGE).mean() > FEW
    ):
        return True
    # A cusp is rounded off over one unit. If the unit is far too small, an argument at zero stays there.
    return any(stage.operation.cusps is not None for stage in program.tape.stages) and bool(shared.max() > ALIKE)


def _are_moderate(sizes: Floats) -> bool:
    if not len(sizes):
        return True
    return bool(
        sizes.min() >= LEAST and np.quantile(sizes, 0.25) <= MOST_USUAL and LEAST_LARGEST <= sizes.max() <= MOST
    )


def _shared_within_variables(program: Program, sizes: Floats) -> Floats:
    """Entries of one array whose sizes are alike have one unit, and their estimates differ only by chance."""
    sizes = sizes.copy()
    for _, span in program.variable_spans():
        own = sizes[span]
        if len(own) > 1 and own.max() < ALIKE * own.min() and not program.discrete[span].any():
            own[:] = np.exp(np.log(own).mean())
    return sizes


def _movable(program: Program) -> Mask:
    """The variables that may be shifted or mixed: all but the discrete ones and those under `card`."""
    is_movable = ~program.discrete
    counted = {node for cardinality in program.problem.cardinalities for node in cardinality.entries.terms}
    for variable, span in program.variable_spans():
        is_movable[span] &= variable not in counted
    return is_movable


def _is_free(program: Program) -> Mask:
    return np.isinf(program.lower) & np.isinf(program.upper)


def _orthogonalised(program: Program, sizes: Sizes, is_movable: Mask) -> Program | None:
    """The program with orthogonal columns, if some are nearly parallel. Bounds become rows only as a last resort."""
    if mix := orthogonalising(program, sizes.rows, is_movable & _is_free(program)):
        return program.substituted(mix)
    is_open = is_movable & (program.lower < program.upper)
    if program.size > MOST_BOUNDED or _is_free(program)[is_open].all():
        return None
    if not orthogonalising(program, sizes.rows, is_open, below=NEARLY_DEPENDENT):
        return None
    # Bounds that bind would become rows as nearly parallel as the columns were.
    fit = centre(program, np.full(program.size, np.nan), sizes.rows, is_open, if_agreed=False)
    is_open &= fit is not None and (program.lower < fit) & (fit < program.upper)
    if not (mix := orthogonalising(program, sizes.rows, is_open, below=NEARLY_DEPENDENT)):
        return None
    limits = np.array([program.lower[mix.mixed], program.upper[mix.mixed]])
    sides, places = np.isfinite(limits).nonzero()
    return program.substituted(BoundsAsRows(mix.mixed[places], 2.0 * sides - 1, limits[sides, places])).substituted(mix)


def _in_units(program: Program, sizes: Sizes) -> Program:
    return program.substituted(Scale(_powers_of_two(sizes.inputs)))


def _powers_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.log2(sizes).round())


def _centred(program: Program, start: Floats, sizes: Sizes, is_movable: Mask) -> tuple[Program, Sizes] | None:
    """The program with its centre as the origin, if that is far from zero in the units that are estimated there."""
    origin = centre(program, program.from_original(start), sizes.rows, is_movable, if_agreed=True)
    if origin is None:
        return None
    shifted = program.substituted(Shift(origin))
    found = estimated_sizes(shifted, shifted.from_original(start))
    distances = np.abs(origin) / found.inputs
    if not largest(distances) > FAR_ORIGIN:
        return None
    if (distances[origin != 0] <= WORTH_SHIFTING).any():
        shifted = program.substituted(Shift(np.where(distances > WORTH_SHIFTING, origin, 0.0)))
    return _in_units(shifted, found), found
