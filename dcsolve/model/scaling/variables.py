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
"""In a well scaled problem, the limits on the size of every variable, of the lower quartile, and of the largest.

The methods measure a large value by itself, so a unit that is too small does far less harm than one too large.
"""
LARGE, TIED = 1e3, 0.5
"""With so many curved equalities for each variable, a barrier method creeps if more than a few are beyond this size."""
FAR_ORIGIN, WORTH_SHIFTING = 1e3, 10.0
"""In units. One variable so far from zero has the origin moved, for all that are beyond the second figure."""
FEW = 0.05
"""If no more than this fraction of the variables spoil that, the others keep their units."""
ALIKE = 30.0
MOST_BOUNDED, HOPELESS = 30, 1e-5
"""In a fit of so few variables, columns within this angle are worth the dense rows that their bounds become."""
ROUNDS = 4
"""Centring and orthogonalising each show finer sizes, and those may show more to centre."""


def well_scaled(program: Program, start: Floats) -> Program:
    """The program in other variables, or itself. `start` holds NaN where none is given."""
    is_movable = _movable(program)
    has_zero_bound = (program.lower == 0) | (program.upper == 0)
    # The solver of matrix functions ties eigenvalues to rounding only if its units are nearly right.
    is_delicate = program.tape.has_matrix_functions
    if (
        not is_delicate
        and is_ordinary(program, start)
        and orthogonalising(program, None, is_movable & _is_free(program)) is None
    ):
        return program
    counts = program.problem.cardinalities
    scaled = plain = uncounted(program) if counts else program
    sizes = estimated_sizes(plain, start)
    if must_stop():
        return program
    is_off = is_delicate or has_steep_argument(program)
    is_off = is_off or not _are_moderate((sizes.inputs / program.scale)[~program.discrete])
    sizes.inputs = _shared_within_variables(program, sizes.inputs)
    ratios = sizes.inputs / program.scale
    is_tied = bool(program.tape.stages and program.equality.sum() >= TIED * program.size)
    is_off = is_off or (is_tied and bool((ratios > LARGE).mean() > FEW))
    # A cusp is rounded off over one unit. If that is far too little, its zero is never left.
    has_cusps = any(stage.operation.cusps is not None for stage in program.tape.stages)
    is_off = is_off or (has_cusps and bool(ratios.max() > ALIKE))
    is_odd = (ratios < LEAST) | (ratios > MOST)
    if not is_delicate and 0 < is_odd.mean() <= FEW and _are_moderate(ratios[~is_odd]):
        sizes.inputs = np.where(is_odd, sizes.inputs, program.scale)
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
        is_off = True
    if not is_off:
        return program
    # Powers of two have rounded nothing so far. The rest of each size makes the units written make no difference.
    scaled = scaled.substituted(Scale(sizes.inputs / _powers_of_two(sizes.inputs)))
    if not counts:
        return scaled
    return scaled.with_problem(counted_in_units(program.problem, scaled.units_in_original), original=program)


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
    """The variables whose zeros mean nothing special."""
    is_movable = ~program.discrete
    counted = {node for cardinality in program.problem.cardinalities for node in cardinality.entries.terms}
    for variable, span in program.variable_spans():
        is_movable[span] &= variable not in counted
    return is_movable


def _is_free(program: Program) -> Mask:
    return np.isinf(program.lower) & np.isinf(program.upper)


def _orthogonalised(program: Program, sizes: Sizes, is_movable: Mask) -> Program | None:
    """The program with its columns apart, if they are not. Bounds become rows only where nothing less will do."""
    if mix := orthogonalising(program, sizes.rows, is_movable & _is_free(program)):
        return program.substituted(mix)
    is_open = is_movable & (program.lower < program.upper)
    if program.size > MOST_BOUNDED or _is_free(program)[is_open].all():
        return None
    if not orthogonalising(program, sizes.rows, is_open, below=HOPELESS):
        return None
    # Bounds that bind would become rows as nearly parallel as the columns were.
    fit = centre(program, np.full(program.size, np.nan), sizes.rows, is_open, if_agreed=False)
    is_open &= fit is not None and (program.lower < fit) & (fit < program.upper)
    if not (mix := orthogonalising(program, sizes.rows, is_open, below=HOPELESS)):
        return None
    limits = np.array([program.lower[mix.mixed], program.upper[mix.mixed]])
    sides, places = np.isfinite(limits).nonzero()
    return program.substituted(BoundsAsRows(mix.mixed[places], 2.0 * sides - 1, limits[sides, places])).substituted(mix)


def _in_units(program: Program, sizes: Sizes) -> Program:
    return program.substituted(Scale(_powers_of_two(sizes.inputs)))


def _powers_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.log2(sizes).round())


def _centred(program: Program, start: Floats, sizes: Sizes, is_movable: Mask) -> tuple[Program, Sizes] | None:
    """The program about its centre, if that is far from zero in the units that show there."""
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
