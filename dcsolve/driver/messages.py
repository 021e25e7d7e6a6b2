"""The `message` of a result: what was found, and what to try next."""

import re
from typing import Any

from dcsolve.checker.certificate import Certificate
from dcsolve.checker.statement import Statement
from dcsolve.settings import GLOBAL_GAP, Settings

ROWS_NAMED = 5
NARROW = 1e-9
"""Rows that stay violated by less than this fraction of their terms conflict through rounded data."""

UNBOUNDED = "The objective improves without end along a feasible ray; add the bound or row that is missing."
_FEASIBLE = {
    "not-stationary": "The point is feasible, but a direction improves it",
    "critical": "The point is feasible, and has multipliers for some of its tuples of pieces; the rest are undecided",
    "undecided": "The point is feasible, but neither multipliers nor a way down could be shown",
}
_ADVICE = {
    "time-limit": "raise --time-limit, or go on with --start",
    "iteration-limit": "raise --max-iterations, or go on with --start",
    "interrupted": "go on from this result with --start",
    "diverged": "the iterates ran off, so look for a missing bound",
    "locally-infeasible": "no nearby point does better, so try another start or --starts 20",
    "numerical-error": "a function has no finite value here, so give a start inside its domain",
}
_ADVICE_BY_VERDICT = {
    "critical": "raise --certificate-budget",
    "undecided": "look for a row whose gradient vanishes here, or an infinite slope",
}


def of_verdict(
    statement: Statement,
    settings: Settings,
    certificate: Certificate,
    section: dict[str, Any],
    termination: str | None,
    blamed: list[str] | None,
) -> str:
    """`section` is the result's key `certificate`. `blamed` names the rows that are violated most."""
    if certificate.verdict == "b-stationary":
        proved = {"global": " and a global optimum", "local": " and a local optimum"}.get(section["optimality"], "")
        scope = ", for its values of the discrete variables" if section["scope"] else ""
        return f"The point is B-stationary{proved}{scope}."
    if len(certificate.unresolved):
        names = listed(list(map(statement.variable_label, certificate.unresolved)))
        return (
            "The point is feasible, but its terms cancel so far that doubles cannot tell whether it is stationary; "
            f"centre or rescale the data that multiply {names}."
        )
    if certificate.verdict == "violated":
        finding = f"The point violates {listed(list(dict.fromkeys([str(certificate.fault), *(blamed or [])])))}"
    else:
        finding = _FEASIBLE[certificate.verdict]
    usual = "give it to `solve` as --start" if termination is None else "try --starts 20"
    if settings.preset == "paper" and termination == "converged":
        usual = "the published method has no polishing, so drop --preset paper for a certified point"
    if settings.method == "sca" and settings.rho is not None and termination == "locally-infeasible":
        return f"{finding}; sca keeps its penalty weight fixed, so raise --rho."
    is_narrow = (section["kkt"]["feasibility"]["scaled"] or 1) < NARROW
    if certificate.verdict == "violated" and termination in ("stalled", "locally-infeasible") and is_narrow:
        return f"{finding}, in the last digits only; write data such as 1/3 in full, or drop a redundant equality."
    return f"{finding}; {_ADVICE.get(termination or '') or _ADVICE_BY_VERDICT.get(certificate.verdict, usual)}."


def of_infeasibility(rows: list[str]) -> str:
    return f"No feasible point exists: {listed(rows)} cannot be met; loosen or remove one."


def of_flat_tail(names: list[str]) -> str:
    return (
        f"The point is feasible, but the objective only flattens out with {listed(names)} ever further from zero, "
        "so there seems to be no optimum to reach; add a bound, or a term that grows there."
    )


def without_choices(message: str) -> str:
    """A message without the sentence of `of_choices`, which a checked bound replaces."""
    return re.split(" The discrete choices are| The support is| HiGHS finds", message)[0]


def of_choices(bound: dict[str, Any] | None, is_support: bool) -> str:
    """How the discrete choices compare with the best ones. `is_support`: the only choice is which entries are zero."""
    choices, are, better = (
        ("support", "is", "a better one") if is_support else ("discrete choices", "are", "better ones")
    )
    if bound is None or bound["gap"] is None:
        return f"The {choices} {are} not proved best; --search looks for {better}."
    if bound["gap"] > GLOBAL_GAP:
        return f"The {choices} {are} not proved best: the gap is {100 * bound['gap']:.3g}%, and --search narrows it."
    return f"HiGHS finds no better {choices}; its bound is not rechecked."


def listed(names: list[str]) -> str:
    shown = [*names[:ROWS_NAMED], *([f"{len(names) - ROWS_NAMED} more"] if len(names) > ROWS_NAMED else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
