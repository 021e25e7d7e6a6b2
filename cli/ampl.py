"""`dcsolve STUB -AMPL`: how Pyomo, JuMP and AMPL call a solver (D. M. Gay, "Hooking Your Solver to AMPL")."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

from dcsolve.cli.options import parse_limits
from dcsolve.cli.output import check_result_target, check_writable, deliver, refuse_overwriting
from dcsolve.cli.progress import watching
from dcsolve.cli.signals import finishing_first
from dcsolve.cli.streams import emit, silenced
from dcsolve.formats.errors import InputError, Place, nearest
from dcsolve.formats.limits import Limits
from dcsolve.formats.source import extension
from dcsolve.settings import SETTINGS, Settings, find_setting, resolve
from dcsolve.summary import bound_text
from dcsolve.version import __version__

if TYPE_CHECKING:
    from dcsolve.loader.nonlinear.problem import NonlinearProblem
    from dcsolve.result import Result

OPTIONS_VARIABLE = "dcsolve_options"
_KEYWORDS = {
    "limit": "Raise a limit on the input, as in limit=NAME=VALUE. Commas separate several.",
    "objno": "Which objective to use, counted from 1 (the default). 0 asks for any feasible point.",
    "outlev": "From 1 on, print the iterations and the outcome.",
    "relax": "1 makes integer variables continuous.",
    "result": "Where the result with its certificate goes. Default: STUB.result.json.",
    "version": "Print the version first. It needs no value.",
    "wantsol": "Accepted and unused: the .sol file is always written.",
}
_USAGE = """\
usage: dcsolve [flags] STUB [-AMPL] [name=value ...]
  -=       list the names
  -e       accepted and unused: no option is echoed
  -o FILE  write the answer to FILE instead of STUB.sol
  -s       write STUB.sol without -AMPL
  -v       print the version
`dcsolve --help` lists the other commands."""
_OPTION = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s"']\S*)\s*""")
_BARE_VERSION = re.compile(r"\s*version(?!\s*[=\d])(?:\s+|$)", re.IGNORECASE)
_SWITCH = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}

# The hundreds say: 0 solved, 1 solved with doubts, 2 infeasible, 3 unbounded, 4 a limit, 5 failure.
_PROVED = {"solved": 0, "infeasible": 200, "unbounded": 300}
_LIMITS = {"iteration-limit": 400, "time-limit": 401, "interrupted": 402}
_LIMIT_WITHOUT_FEASIBLE_POINT = 70
_DOUBTS = {"critical": 100, "undecided": 101}
_LOCALLY_INFEASIBLE = 201
_FAILURES = {"diverged": 502, "numerical-error": 503}
_STALLED = 500


@dataclass(frozen=True)
class _Options:
    settings: Settings
    relax: bool
    verbose: bool
    version: bool
    objno: int | None
    result: str | None
    limits: Limits


def run(argv: Sequence[str]) -> int:
    """Answer a query, or solve. The code is 0 once the .sol file, which has the outcome, is written."""
    flags, words = _flags([word for word in argv if not word.startswith("-AMPL")])
    if query := next((flag for flag in flags if flag in "v=?"), None):
        emit({"v": f"dcsolve {__version__}", "=": _listing(), "?": _USAGE}[query])
        return 0
    if not words:
        raise InputError("-AMPL needs a problem", "Write `dcsolve STUB -AMPL [name=value ...]` to solve STUB.nl.")
    options = _options(os.environ.get(OPTIONS_VARIABLE, ""), words[1:])
    if options.version:
        emit(f"dcsolve {__version__}")
    with silenced():
        from dcsolve.driver.run import solve
        from dcsolve.formats.ampl.nl import stub_of
        from dcsolve.formats.atomic import write_atomically

        stub = stub_of(words[0])
        path = f"{stub}.nl" if stub == words[0] else words[0]
        problem = _load(path, options)
        answer, target = flags.get("o", f"{stub}.sol"), options.result or f"{stub}.result.json"
        check_writable(answer)
        check_result_target(target)
        refuse_overwriting(answer, [path])
        refuse_overwriting(target, [path])
        if os.path.realpath(answer) == os.path.realpath(target) != os.devnull:
            raise InputError("the .sol file and the result have one name", "Change -o or result=.", Place(answer))
        with watching(trace=False, verbose=options.verbose, quiet=not options.verbose) as watch:
            result = solve(problem, options.settings, watch=watch)
    message = _message(result, target)
    with finishing_first():
        write_atomically(answer, _solution(problem, result, message))
        deliver(result, problem, target)
    if options.verbose or not any(word.startswith("-AMPL") for word in argv):  # AMPL prints the message itself
        emit(message)
    return 0


def _flags(words: list[str]) -> tuple[dict[str, str], list[str]]:
    """The flags before the stub, by their letters, and the words from the stub on."""
    flags: dict[str, str] = {}
    while words and words[0].startswith("-"):
        flag, *words = words
        if flag == "--":
            break
        if flag == "-o" and words:
            flags["o"], *words = words
        elif flag in ("-v", "-=", "-?", "-e", "-s") or (flag.startswith("-o") and flag[2:]):
            flags[flag[1]] = flag[2:]
        else:
            raise InputError(
                f"the flag `{flag[:40]}` is unknown, or lacks its value", "`dcsolve '-?'` lists the flags."
            )
    return flags, words


def _listing() -> str:
    meanings = _KEYWORDS | {name: f"{setting.help} It takes {setting.allowed}." for name, setting in SETTINGS.items()}
    width = max(map(len, meanings)) + 2
    return "\n".join(name.ljust(width) + meanings[name] for name in sorted(meanings))


def _load(path: str, options: _Options) -> "NonlinearProblem":
    from dcsolve.formats.ampl.nl import SeveralObjectives
    from dcsolve.loader import load

    choice = {} if options.objno is None else {"objno": options.objno}
    try:
        problem = load(path, set=choice, format="nl", relax=options.relax, limits=options.limits)
    except SeveralObjectives:  # AMPL's solvers take the first
        return _load(path, replace(options, objno=1))
    return cast("NonlinearProblem", problem)


def result_code(result: "Result") -> int:
    """AMPL's `solve_result_num`. Only a witness gives 0, 200 or 300."""
    verdict, is_feasible = (result.certificate or {}).get("verdict"), result.status == "feasible"
    if result.status in _PROVED:
        return _PROVED[result.status]
    if result.termination in _LIMITS:
        return _LIMITS[result.termination] + (0 if is_feasible else _LIMIT_WITHOUT_FEASIBLE_POINT)
    if is_feasible and verdict in _DOUBTS and result.termination != "diverged":
        return _DOUBTS[verdict]
    if result.termination == "locally-infeasible" and not is_feasible:
        return _LOCALLY_INFEASIBLE
    return _FAILURES.get(result.termination or "", _STALLED)


def _message(result: "Result", target: str) -> str:
    objective = "" if result.objective is None else f", objective {result.objective:.10g}"
    outcome = f"{result.status}{objective}" + (f", bound {bound_text(result.bound)}" if result.bound else "")
    if result_code(result) == _LOCALLY_INFEASIBLE:
        outcome = "locally infeasible. Nothing is proved, and a feasible point may exist elsewhere"
    return f"dcsolve {__version__}: {outcome}\n{result.message}\nThe certificate is in {target}"


def _solution(problem: "NonlinearProblem", result: "Result", message: str) -> bytes:
    from dcsolve.formats.ampl.sol import write_sol

    point = None if result.variables is None else problem.point(result.variables)
    duals = None if point is None or result.multipliers is None else problem.duals(result.multipliers, point)
    objective = max(problem.overrides.get("objno", 1) - 1, 0)
    return write_sol(message, problem.header, duals, point, result_code(result), objective, _suffixes(problem, result))


def _suffixes(problem: "NonlinearProblem", result: "Result") -> dict[str, dict[int, float]]:
    """The duals of bounds under Ipopt's names, which Pyomo and JuMP read, and their sums as reduced costs."""
    if result.bound_multipliers is None:
        return {}
    lower, upper = problem.bound_duals(result.bound_multipliers)
    suffixes = {"ipopt_zL_out": lower, "ipopt_zU_out": upper}
    if (lower or upper) and not problem.header.is_binary:  # binary files come from AMPL, whose `rc` is built in
        suffixes["rc"] = {j: lower.get(j, 0) + upper.get(j, 0) for j in range(problem.header.variables)}
    return suffixes


def _options(environment: str, words: list[str]) -> _Options:
    """A later value wins, so the command line overrides the environment. Pyomo gives each option in both."""
    # The shell has already removed the quotes from a word such as `result=my file.json`.
    line = " ".join(re.sub(r"^([^\s=]+)=([^\"'].*\s.*)$", r'\1="\2"', word) for word in words)
    given: dict[str, str] = {}
    limits: dict[str, None] = {}
    for text, place in ((environment, Place(OPTIONS_VARIABLE)), (line, None)):
        for key, value in _pairs(text, place):
            name = _name(key, place)
            given[name] = value
            limits |= dict.fromkeys(value.split(",") if name == "limit" else ())
    if extension(given.get("result", "")) == "sol":
        raise InputError("a .sol file cannot hold a certificate", "Use .json or .h5.", Place(given["result"]))
    return _Options(
        settings=resolve({}, {name: value for name, value in given.items() if name not in _KEYWORDS}),
        relax=_switch("relax", given),
        verbose=_switch("outlev", given)
        if given.get("outlev", "0").lower() in _SWITCH
        else _whole("outlev", given) > 0,
        version=_switch("version", given),
        objno=_whole("objno", given) if "objno" in given else None,
        result=given.get("result"),
        limits=parse_limits(limits),
    )


def _pairs(text: str, place: Place | None) -> list[tuple[str, str]]:
    pairs, position = [], 0
    while text[position:].strip():
        if match := _BARE_VERSION.match(text, position):
            pairs.append(("version", "1"))
            position = match.end()
            continue
        if not (match := _OPTION.match(text, position)):
            remedy = "Write each option as name=value, with quotes around a value that has spaces."
            raise InputError("this option has no value, or an open quote", remedy, place, text[position:].strip())
        pairs.append((match[1], match[2][1:-1] if match[2][0] in "\"'" else match[2]))
        position = match.end()
    return pairs


def _name(key: str, place: Place | None) -> str:
    name = key.lower().lstrip("-")
    if name in _KEYWORDS:
        return name
    try:
        return find_setting(name, place).name
    except InputError as error:
        meant = None if error.remedy.startswith("Did") else nearest(name, tuple(_KEYWORDS))
        error.remedy = f"Did you mean `{meant}`?" if meant else f"{error.remedy} There are also {', '.join(_KEYWORDS)}."
        raise


def _switch(name: str, given: dict[str, str]) -> bool:
    if (word := given.get(name, "0").lower()) not in _SWITCH:
        raise InputError(f"the option `{name}` cannot be `{word[:40]}`", "It takes 0 or 1.")
    return _SWITCH[word]


def _whole(name: str, given: dict[str, str]) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", given[name]):
        raise InputError(f"the option `{name}` cannot be `{given[name][:40]}`", "It takes a whole number from 0.")
    return int(given[name])
