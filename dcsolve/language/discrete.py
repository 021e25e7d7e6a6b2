"""Special ordered sets and implications, as rows that the checker judges like any others."""

import numpy as np

from dcsolve.checker.graph import Formula, Variable
from dcsolve.checker.statement import NonzeroLimit, Rows
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.formats.errors import InputError
from dcsolve.language import affine
from dcsolve.language.affine import Axis, Value
from dcsolve.language.functions.kinked import absolute, largest
from dcsolve.language.functions.sparsity import limit_nonzeros
from dcsolve.language.products import multiply

SET_ORDERS = {"sos1": 1, "sos2": 2}


def ordered_sets(name: str, x: Value, order: int, axis: Axis = None) -> tuple[Value, NonzeroLimit | None]:
    """The rows g <= 0 that allow each set `order` adjacent nonzeros, and their record, or None if no row can bind."""
    sets, shape = affine.segments(x, axis)
    if not isinstance(sets, Formula) or not sets.node.is_affine:
        raise InputError(
            f"sos{order} takes variables, or an affine expression of them",
            f"Add a variable y with the constraint y == e, and write sos{order}(y).",
        )
    members, width = sets.shape
    if order == 1 or width <= order:
        return limit_nonzeros(name, x, np.array(float(order)), axis)
    sizes, places = absolute(sets), affine.positions(sets.shape)
    pairs = affine.add(affine.take(sizes, places[:, :-1]), affine.take(sizes, places[:, 1:]))
    outside = affine.subtract(affine.total(sizes, 1), largest(pairs, axis=1))
    entries = Formula((members, width, 1), sets.node)
    return affine.reshape(outside, shape), NonzeroLimit(name, entries, np.full(members, order), is_adjacent=True)


def implied(rows: Rows, switch: Value) -> Rows:
    """Rows that hold only where the switch, of the same shape, is 1: each is multiplied by its switch."""
    formula = affine.as_formula(multiply(switch, rows.formula))
    parts = affine.as_formula(switch), rows.formula
    return Rows(rows.name, formula, rows.equality, rows.text, rows.names, implication=parts)


def switch_entries(switch: Formula) -> dict[Variable, np.ndarray]:
    """The entries of variables that a switch reads. Raises unless each entry of the switch is b, 1 - b, 0 or 1."""
    constants, counts = constant_terms(switch.node), np.zeros(switch.size)
    is_valid, read = (constants == 0) | (constants == 1), {}
    for source, (rows, columns, weights) in coefficients(switch.node, np.arange(switch.size)).items():
        counts += np.bincount(rows, minlength=switch.size)
        is_valid[rows] &= source.binary[columns] if isinstance(source, Variable) else False
        is_valid[rows] &= weights == 1 - 2 * constants[rows]
        if isinstance(source, Variable):
            read[source] = columns
    if not (is_valid & (counts <= 1)).all():
        raise InputError(
            "the switch of implies must be a binary variable b, or 1 - b",
            "Declare it with binary: true. For any other condition, add a binary and tie it to the condition.",
        )
    return read
