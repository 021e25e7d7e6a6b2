"""AMPL's .sol files in text form."""

from collections.abc import Mapping

import numpy as np

from dcsolve.formats.ampl.records import Options
from dcsolve.formats.records import Floats

_REAL_SUFFIX_OF_VARIABLES = 4


def write_sol(
    message: str,
    options: Options,
    duals: Floats | None,
    primals: Floats | None,
    result_code: int,
    objective: int = 0,
    suffixes: Mapping[str, Mapping[int, float]] | None = None,
) -> bytes:
    """The answer to the .nl file that `options` came from. Values that are None or not all finite are left out.

    The hundreds of `result_code` say: 0 solved, 1 solved with doubts, 2 infeasible, 3 unbounded, 4 a limit, 5 failure.
    `objective` counts from 0. Each of `suffixes` maps variables, by their numbers, to values.
    """
    known_duals, known_primals = _known(duals, options.rows), _known(primals, options.variables)
    # A blank line ends the message for AMPL, and the word Options alone does for Pyomo.
    said = [line + "." * (line == "Options") for line in map(str.strip, message.splitlines()) if line]
    tolerance = [] if options.bound_tolerance is None else [options.bound_tolerance]
    counts = [options.rows, len(known_duals), options.variables, len(known_primals)]
    echo = ["Options", len(options.values) + 2 * len(tolerance), *options.values, *counts, *tolerance]
    if not options.values:  # then AMPL's library reads no counts either, and expects every dual
        echo, known_duals = [], known_duals or [0.0] * options.rows
    lines = [*(said or ["dcsolve"]), "", *echo, *known_duals, *known_primals, f"objno {objective} {result_code}"]
    for name, values in (suffixes or {}).items():
        if values:  # the length of the name counts C's closing zero; no table of words follows
            lines += [f"suffix {_REAL_SUFFIX_OF_VARIABLES} {len(values)} {len(name) + 1} 0 0", name]
            lines += [f"{variable} {float(value)}" for variable, value in values.items()]
    return "".join(f"{line}\n" for line in lines).encode(errors="replace")


def _known(values: Floats | None, size: int) -> list[float]:
    if values is None or not np.isfinite(values).all():
        return []
    return np.asarray(values, float).reshape(size).tolist()
