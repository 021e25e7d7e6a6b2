"""`dcsolve explain`."""

from collections.abc import Iterator
from typing import Any

import click

from dcsolve.cli.inputs import load_problem
from dcsolve.cli.options import FILE, problem_options, setting_options
from dcsolve.cli.streams import emit, silenced
from dcsolve.formats.errors import printable
from dcsolve.formats.limits import Limits
from dcsolve.formats.strict_json import dumps
from dcsolve.settings import resolve

_MEANINGS = {
    "phi": "smooth terms, and smooth functions of kinks",
    "zeta": "convex kinks, which every subproblem keeps",
    "psi": "subtracted kinks, of which a subproblem takes one piece",
    "by_slope": "kinks that are kept or subtracted as the slope of the function around them decides",
}
_DISCRETE = ("integer", "listed", "semicontinuous")
_MOST_LISTED = 50
_LONGEST_TEXT = 200


@click.command("explain")
@click.argument("path", metavar="PROBLEM", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with nothing shortened.")
@setting_options("method", "power", "inner", "preset")
@problem_options
def command(
    path: str, as_json: bool, overrides: dict[str, Any], format: str | None, relax: bool, limits: Limits, **given: Any
) -> None:
    """Show a problem's sizes, convex parts and inner solver.

    Each function is split as phi + zeta - psi: smooth terms, plus convex kinks, minus convex kinks. A kink is a
    nonsmooth call, such as abs or max. A maximised objective is split as its negative, `a <= b` as a - b, and `a >= b`
    as b - a. A call that is made of several kinks may stand under more than one part.

    A row is called convex only where that is proved, within the bounds of the variables.
    """
    with silenced():
        from dcsolve.explanation import explain

        problem = load_problem(path, overrides, format, relax, limits)
        facts = explain(problem, resolve(problem.options, given))
    emit(dumps(facts) if as_json else "\n".join(map(printable, _lines(facts))))


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    sizes, objective, constraints = facts["sizes"], facts["objective"], facts["constraints"]
    variables = _counted(sizes["variables"], "variable") + _of_which(sizes["binaries"], "binary")
    variables += _of_which(sizes["discrete"] - sizes["binaries"], "integer, listed or semicontinuous")
    rows = _counted(sizes["rows"], "row") + _of_which(sizes["equalities"], "with ==")
    yield f"{facts['name'] or 'The problem'}: {variables}, {rows}"
    yield from ("", "variables")
    for name, variable in list(facts["variables"].items())[:_MOST_LISTED]:
        counts = [f"{variable[kind]} {kind}" for kind in ("bounded", "binary", *_DISCRETE) if variable.get(kind)]
        yield f"  {name}: {', '.join([' x '.join(map(str, variable['shape'])) or 'scalar', *counts])}"
    yield from _more(len(facts["variables"]))
    if objective:
        shape = "concave" if objective["sense"] == "maximize" else "convex"
        yield from ("", f"{objective['sense']} {_short(objective['text'])}")
        yield from (f"  {shape}" if objective["convex"] else f"  not known to be {shape}", *_parts(objective))
    for constraint in constraints[:_MOST_LISTED]:
        yield from ("", f"{constraint['name']}: {_short(constraint['text'])}")
        yield from (f"  {_convexity(constraint['convex_rows'], constraint['rows'])}", *_parts(constraint))
    yield from _more(len(constraints))
    yield ""
    for part, meaning in _MEANINGS.items():
        if any(_calls(function, part) for function in filter(None, [objective, *constraints])):
            yield f"{part}: {meaning}"
    if any(function["forms"] for function in filter(None, [objective, *constraints])):
        yield "form: what the solver makes of these calls, however they are written"
    yield "The problem is " + ("convex: a solved point is optimal." if facts["convex"] else "not known to be convex.")
    yield f"Method: {facts['method']}. Inner solver: {facts['inner']}."


def _parts(function: dict[str, Any]) -> list[str]:
    parts = [(part, "; ".join(calls)) for part in _MEANINGS if (calls := _calls(function, part))]
    return [f"  {part:<8}  {_short(text)}" for part, text in [*parts, *(("form", text) for text in function["forms"])]]


def _calls(function: dict[str, Any], part: str) -> list[str]:
    has_affine_terms = part == "phi" and function["affine"]
    return function[part] + ([f"terms affine in {', '.join(function['affine'])}"] if has_affine_terms else [])


def _convexity(convex: int, rows: int) -> str:
    shape = "convex" if convex == rows else f"{convex} of them convex" if convex else "not known to be convex"
    return f"{_counted(rows, 'row')}, {shape}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _of_which(count: int, kind: str) -> str:
    return f" ({count} {kind})" if count else ""


def _more(count: int) -> list[str]:
    return [f"... and {count - _MOST_LISTED} more, which --json lists"] if count > _MOST_LISTED else []


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "..."
