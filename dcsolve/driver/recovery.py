"""The one table of what a run does when a solve has failed. Each firing is an event `recovery` of the trace."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Flag, auto

from dcsolve.driver import proofs, restoration
from dcsolve.driver.rescaling import is_suspect, rescaled
from dcsolve.methods.certified import certified, verdict_of, with_certificate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome

ABOVE_ROUNDING = 1e-9
"""A violation of a scaled row that is more than rounding."""


@dataclass(frozen=True)
class RunState:
    solver: LocalSolver
    best: Outcome
    start: Outcome | None = None
    """The user's own start."""
    escape: Outcome | None = None
    """A solve that diverged along a ray."""
    proof: proofs.Proof | None = None
    """A proof of infeasibility or unboundedness, which ends the run."""
    has_sought_conflict: bool = False


class After(Flag):
    FIRST_SOLVE = auto()
    SEARCH = auto()


@dataclass(frozen=True)
class Rule:
    name: str
    after: After
    applies: Callable[[RunState], bool]
    act: Callable[[RunState], RunState]
    moves_point: bool = True
    """`--preset paper` skips the rules that move the point."""
    runs_past_limits: bool = False


def _has_diverged(state: RunState) -> bool:
    return state.escape is not None


def _prove_unbounded(state: RunState) -> RunState:
    assert state.escape is not None
    return replace(state, proof=proofs.of_unboundedness(state.solver, state.escape))


def _is_infeasible(state: RunState) -> bool:
    """The certificate is asked too, since the solver's own test lets a tiny violation pass."""
    return verdict_of(state.best) == "violated" or not state.best.is_feasible


def _may_conflict(state: RunState) -> bool:
    return _is_infeasible(state) and not state.has_sought_conflict


def _prove_infeasible(state: RunState) -> RunState:
    return replace(state, proof=proofs.of_infeasibility(state.solver, state.best), has_sought_conflict=True)


def _is_badly_scaled(state: RunState) -> bool:
    return is_suspect(state.solver.model, state.best)


def _rescale(state: RunState) -> RunState:
    solver, best = rescaled(state.solver, state.best) or (state.solver, state.best)
    return replace(state, solver=solver, best=best)


def _is_infeasible_at_kinks(state: RunState) -> bool:
    """A nearly feasible point without multipliers counts too, as where a piece is zero only at infinity."""
    falls_short = not state.best.is_kkt_point and state.best.violation > ABOVE_ROUNDING
    return (falls_short or _is_infeasible(state)) and bool(state.solver.model.maxima)


def _switch_pieces(state: RunState) -> RunState:
    best = state.best
    found = restoration.with_other_pieces(
        state.solver, replace(best, is_feasible=best.is_feasible and best.is_kkt_point)
    )
    return replace(state, best=found) if found.is_kkt_point or not best.is_feasible else state


def _start_further_off(state: RunState) -> RunState:
    return replace(state, best=restoration.from_further_off(state.solver, state.best))


def _is_worse_than_start(state: RunState) -> bool:
    return state.start is not None and state.start.is_feasible and state.start.improves_on(state.best)


def _keep_start(state: RunState) -> RunState:
    assert state.start is not None
    solver, start = state.solver, with_certificate(state.solver, state.start)
    if verdict_of(start) == "violated":
        return state
    start = replace(start, termination=solver.budget.limit() or "stalled", inner=state.best.inner)
    return replace(state, best=certified(solver, start))


RULES = (
    Rule("prove-unbounded", After.FIRST_SOLVE | After.SEARCH, _has_diverged, _prove_unbounded, moves_point=False),
    # Even a run that is cut short must not return a point worse than its start.
    Rule("keep-start", After.SEARCH, _is_worse_than_start, _keep_start, runs_past_limits=True),
    Rule("prove-infeasible", After.FIRST_SOLVE | After.SEARCH, _may_conflict, _prove_infeasible, moves_point=False),
    Rule("switch-pieces", After.FIRST_SOLVE, _is_infeasible_at_kinks, _switch_pieces),
    Rule("rescale", After.FIRST_SOLVE, _is_badly_scaled, _rescale),
    Rule("start-further-off", After.FIRST_SOLVE, _is_infeasible, _start_further_off),
)
"""In the order in which they are tried. Each sees the state that the one before has left."""


def recovered(state: RunState, after: After) -> RunState:
    for rule in RULES:
        budget = state.solver.budget
        is_due = after in rule.after and not (rule.moves_point and state.solver.settings.preset)
        if is_due and state.proof is None and (rule.runs_past_limits or not budget.limit()) and rule.applies(state):
            budget.report("recovery", rule=rule.name)
            state = rule.act(state)
    return state
