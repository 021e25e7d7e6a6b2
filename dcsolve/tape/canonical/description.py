"""The canonical forms of a tape, in words."""

from bisect import bisect_right

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.piecewise import Piecewise
from dcsolve.tape.canonical import canonical
from dcsolve.tape.canonical.draft import UNWRITTEN
from dcsolve.tape.canonical.reductions import Reduction, SingleCalls, reductions
from dcsolve.tape.canonical.univariate import Univariates
from dcsolve.tape.tape import Tape


def described(tape: Tape) -> list[str]:
    """A line for each rewriting that `canonical` makes."""
    found = Univariates(tape)
    lines = [_reduction(found, reduction) for reduction in reductions(found, SingleCalls(found))]
    return lines + [site.text for stage in canonical(tape).stages for site, _ in stage.sites if site.at == UNWRITTEN]


def _reduction(found: Univariates, reduction: Reduction) -> str:
    count, row = len(reduction.rows), reduction.arguments[0]
    number = found.stage_of_row[row]
    stage = found.tape.stages[number]
    output = np.argwhere(found.segments[number] == row - found.first_rows[number])[0, 0]
    site = stage.sites[bisect_right([first for _, first in stage.sites], output) - 1][0]
    terms = "1 term" if count == 1 else f"{count} terms" + ("" if reduction.functions.size == 1 else ", the first")
    return f"{terms}: {_function(reduction.functions.take(np.zeros(1, np.intp)))}, for an argument t of {site.text}"


def _function(function: Piecewise) -> str:
    *pieces, last = map(_polynomial, function.coefficients[0])
    spans = [f"{piece} up to {end:g}" for piece, end in zip(pieces, function.breakpoints[0], strict=True)]
    return ", then ".join([*spans, last])


def _polynomial(coefficients: Floats) -> str:
    terms = [
        f"{value:g}{power}" if abs(value) != 1 or not power else "-" * int(value < 0) + power[1:]
        for value, power in zip(coefficients[::-1], ("*t^2", "*t", ""), strict=True)
        if value
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"
