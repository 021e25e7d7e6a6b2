"""`dcsolve STUB -AMPL`: how Pyomo, JuMP and AMPL call a solver (D. M. Gay, "Hooking Your Solver to AMPL")."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from dcsolve.cli.ampl_options import OPTIONS_VARIABLE, Options, listing, read_options
from dcsolve.cli.output import check_result_target, check_writable, deliver, refuse_overwriting
from dcsolve.cli.progress import watching
from dcsolve.cli.signals import finishing_first
from dcsolve.cli.streams import emit, silenced
from dcsolve.formats.errors import InputError, Place
from dcsolve.summary import bound_text
from dcsolve.version import __version__

if TYPE_CHECKING:
    from dcsolve.loader.nonlinear.problem import NonlinearProblem
    from dcsolve.result import Result

_USAGE = """\
usage: dcsolve [flags] STUB [-AMPL] [name=value ...]
  -=       list the names
  -e       accepted and unused: no option is echoed
  -o FILE  write the answer to FILE instead of STUB.sol
  -s       write STUB.sol without -AMPL
  -v       print the version
`dcsolve --help` lists the other commands."""

# The hundreds say: 0 solved, 1 solved with doubts, 2 infeasible, 3 unbounded, 4 a limit, 5 failure.
_PROVED = {"solved": 0, "infeasible": 200, "unbounded": 300}
_LIMITS = {"iteration-limit": 400, "time-limit": 401, "interrupted": 402}
_LIMIT_WITHOUT_FEASIBLE_POINT = 70
_DOUBTS = {"critical": 100, "undecided": 101}
_LOCALLY_INFEASIBLE = 201
_FAILURES = {"diverged": 502, "numerical-error": 503}
_STALLED = 500


def run(argv: Sequence[str]) -> int:
    """Answer a query, or solve. The exit code is 0 once the .sol file is written, since that holds the outcome."""
    flags, words = _flags([word for word in argv if not word.startswith("-AMPL")])
    if query := next((flag for flag in flags if flag in "v=?"), None):
        emit({"v": f"dcsolve {__version__}", "=": listing(), "?": _USAGE}[query])
        return 0
    if not words:
        raise InputError("-AMPL needs a problem", "Write `dcsolve STUB -AMPL [name=value ...]` to solve STUB.nl.")
    options = read_options(os.environ.get(OPTIONS_VARIABLE, ""), words[1:])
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


def _load(path: str, options: Options) -> "NonlinearProblem":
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
    has_value = result.objective is not None and result.status not in ("infeasible", "unbounded")
    objective = f", objective {result.objective:.10g}" if has_value else ""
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
