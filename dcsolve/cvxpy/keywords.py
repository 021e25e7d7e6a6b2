"""The keywords that callers of CVXPY and DCCP already pass."""

import warnings
from typing import Any

from dcsolve.formats.errors import InputError
from dcsolve.settings import find_setting, resolve

# CVXPY keeps the keyword `method` for itself.
_RENAMED = {"algorithm": "method", "best_of": "starts", "k_ccp": "starts", "ccp_times": "starts"}
_DCCP = (
    "max_iter max_iter_damp max_slack ep mu tau tau_ini tau_max k_ini std verify_dccp parallel max_workers mp_context"
)
_CVXPY = "solver solver_verbose bibtex ignore_dpp enforce_dpp canon_backend qcp nlp low high requires_grad"
_CONVEX_SOLVERS = (
    "eps max_iters abstol reltol feastol abstol_inacc reltol_inacc feastol_inacc scale normalize use_indirect "
    "use_quad_obj acceleration_lookback time_limit_secs polish polishing adaptive_rho refinement kktsolver "
    "mosek_params scipy_options scip_params cplex_params highs_options print_level hessian_approximation"
)
_UNUSED = {*_DCCP.split(), *_CVXPY.split(), *_CONVEX_SOLVERS.split()}
_UNUSED_PREFIXES = ("eps_", "tol_", "mi_")


def settings_of(options: dict[str, Any]) -> dict[str, Any]:
    """The settings under dcsolve's names, checked."""
    if options.get("requires_grad"):
        raise InputError("dcsolve does not differentiate a solution", "Leave out requires_grad.")
    if ignored := [key for key in options if _is_for_others(key, has_solver=bool(options.get("solver")))]:
        warnings.warn(f"dcsolve does not use {', '.join(ignored)}", stacklevel=4)
    given: dict[str, Any] = {}
    for key, value in options.items():
        if key not in ignored and value is not None:
            if (name := _RENAMED.get(key, key)) in given:
                raise InputError(f"the setting `{name}` is given under two names", "Remove one.")
            given[name] = value
    checked = resolve({}, given).to_dict()
    names = [find_setting(key).name for key in given]
    return {name: checked[name] for name in names if checked[name] is not None}


def _is_for_others(key: str, has_solver: bool) -> bool:
    """Where a solver is named, every unknown keyword is taken to be its option, as CVXPY and DCCP take it."""
    if key in _UNUSED or key.startswith(_UNUSED_PREFIXES):
        return True
    try:
        find_setting(_RENAMED.get(key, key))
    except InputError:
        return has_solver
    return False
