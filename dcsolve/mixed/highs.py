"""HiGHS, which solves the masters and their linear relaxations. Its points are checked, and its bounds are not."""

import time
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.budget import Budget
from dcsolve.mixed.units import column_units, row_factors, row_spreads
from dcsolve.model.milp import Milp

Status = Literal["optimal", "infeasible", "unbounded", "stopped"]

_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kObjectiveBound": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
}
_WITH_BOUND = ("kOptimal", "kSolutionLimit", "kTimeLimit", "kInterrupt")
SEARCHING = 0.9
"""The fraction of the time left that a mixed-integer solve may take. The rest is for polishing what it finds."""
_OPTIONS = {"output_flag": False, "small_matrix_value": 1e-12, "mip_abs_gap": 0.0, "mip_improving_solution_save": True}
_ROOT_HEURISTICS = tuple(
    f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
)
FEW_INTEGERS, MUCH_WORK = 25, 20_000
"""The root heuristics of HiGHS run only with more integers than FEW_INTEGERS, and mostly only with more work than
MUCH_WORK. Otherwise they cost more than its whole tree."""
_INTERMEDIATE = {
    "mip_feasibility_tolerance": 1e-7,  # a master of many tangents may miss each of them by the tolerance
    "mip_allow_cut_separation_at_nodes": False,
    "mip_find_analytic_centre": False,
}
_BY_LENGTH: dict[bool, dict[str, Any]] = {
    False: {"mip_pscost_minreliable": 0, "mip_pool_soft_limit": 1, "mip_allow_restart": False},
    True: {"mip_pscost_minreliable": 2, "mip_pool_soft_limit": 10_000, "mip_allow_restart": True},
}
"""For an intermediate master, by whether it has MUCH_WORK. Cuts and strong branching pay only in a large tree."""
WIDEST_BIG_M = 1e9
"""If an integer's entry exceeds another in its row by more, HiGHS prunes wrongly too often to give a bound."""
STRICT = {"mip_feasibility_tolerance": 1e-9}
"""A binary within this of zero counts as off, and still lets through that share of its big-M."""
SMALL_COST, LARGEST_COST = 1e-2, 1e9
"""A strict master scales its costs so that none is small, unless another would then pass LARGEST_COST."""
SMALL_VALUE = 1e-3
"""A scaled objective below this shows that the units of its columns may be far too large."""
VALUE_TOLERANCE, COST_TOLERANCE, FAR = 1e-6, 1e-7, 1e3
"""HiGHS overlooks a difference of VALUE_TOLERANCE in the scaled objective, and of COST_TOLERANCE in a scaled cost.
The latter is charged over the column's range, of at most FAR units."""
ORDINARY = 2.0**8
"""A linear model whose units and row sizes all lie within this factor of 1 is passed as it is."""
ENTRIES_PER_UNIT = 10_000
"""An iteration costs one unit of work, and one more for this many entries."""
SET_UP = 600
"""The iterations that presolve, cuts and heuristics are worth in each mixed-integer solve."""
NODE = 2
"""The iterations that the handling of each node is worth."""
NODE_ITERATIONS = {False: 25.0, True: 50.0}
"""The guess at a node's iterations until they have been counted, by whether there is strong branching."""
LEAST_NODES, MOST_NODES = 100, 2**31 - 1
"""Fewer nodes than LEAST_NODES cost less than their root."""


@dataclass
class Answer:
    status: Status
    points: list[Floats] = field(default_factory=list)
    """The best first."""
    value: float = np.inf
    bound: float = -np.inf
    duals: Floats | None = None
    """The multipliers of a linear program's rows, for the Lagrangian `objective + duals @ rows`."""


@dataclass
class Meter:
    """The work of HiGHS, in simplex iterations on a small program. Unlike seconds, it repeats exactly."""

    work: float = 0.0
    node_iterations: dict[bool, float] = field(default_factory=NODE_ITERATIONS.copy)
    """What a node cost in the latest solve that branched much."""


class Engine:
    """Holds one program in HiGHS. Its linear solves start from the last basis."""

    def __init__(
        self, milp: Milp, guess: Floats, budget: Budget, meter: Meter, seed: int, is_final: bool, is_strict: bool
    ) -> None:
        """A *final* master equals the problem, and is solved once. An *intermediate* one is refined or replaced."""
        import highspy

        self.budget, self.meter, self.integer, self._highs = budget, meter, milp.integer, highspy.Highs()
        self.lower, self.upper, rows = milp.lower, milp.upper, milp.rows
        self.is_final, self._is_strict = is_final, is_strict
        known = len(guess) if is_strict else 0
        guess = np.append(guess, np.ones(len(self.lower) - len(guess)))
        forms = Forms.stack([rows, milp.objective - milp.objective.constants])
        self.units = column_units(forms, self.lower, self.upper, self.integer, guess, known)
        spread = np.append(self.units, row_factors(rows, self.units))
        self._is_scaled = not (is_final and (np.maximum(spread, 1 / spread) <= ORDINARY).all())
        self.units = self.units if self._is_scaled else np.ones(len(guess))
        self._columns, self._factors, self._entries = np.arange(len(guess), dtype=np.int32), np.zeros(0), len(guess)
        options = _OPTIONS | ({} if is_final else _INTERMEDIATE) | (STRICT if is_strict else {})
        for name, value in (options | {"random_seed": seed % MOST_NODES}).items():
            self._highs.setOptionValue(name, value)
        stop = self._stop = [0.0, 0.0]
        """A number of nodes and a time. Once both are passed, a solve ends."""

        def poll(_kind: Any, _message: str, progress: Any, reply: Any, _data: Any) -> None:
            reply.user_interrupt = budget.is_over() or (
                0 < stop[1] < time.monotonic() and progress.mip_node_count > stop[0]
            )

        self._highs.setCallback(poll, None)  # Python's signal handlers run here
        self._highs.startCallback(highspy.cb.HighsCallbackType.kCallbackMipInterrupt)
        self._highs.addVars(len(guess), self.lower / self.units, self.upper / self.units)
        self.minimise(milp.objective)
        self.add_rows(rows, milp.equality)
        entries = np.abs(rows.values * self.units[rows.columns]) * row_factors(rows, self.units)[rows.rows]
        is_big_m = self.integer[rows.columns] & (entries >= 1)
        spread = row_spreads(rows, self.units)[rows.rows[is_big_m]]
        self._is_reliable = bool((spread <= WIDEST_BIG_M).all())

    def minimise(self, objective: Forms) -> None:
        is_fixed = self.lower == self.upper
        constant = objective.at(np.where(is_fixed, self.lower, 0.0))[0]
        objective = objective.kept(~is_fixed[objective.columns]).merged()
        self._weight, costs = float(row_factors(objective, self.units)[0]), np.zeros(len(self.units))
        sizes = np.abs(objective.values * self.units[objective.columns])
        self._small_value = SMALL_VALUE / self._weight if (~self.integer[objective.columns]).any() else 0.0
        self._least = float(objective.least_terms(self.lower, self.upper).sum() + constant)
        if self._is_strict and len(sizes):
            self._weight = max(self._weight, min(1 / sizes.min(), LARGEST_COST / sizes.max()))
        ranges = np.minimum((self.upper - self.lower) / self.units, FAR)[objective.columns]
        overlooked = (np.minimum(sizes * self._weight, COST_TOLERANCE) * ranges)[sizes * self._weight < SMALL_COST]
        self._overlooked = (VALUE_TOLERANCE + overlooked.sum()) / self._weight if len(overlooked) else 0.0
        costs[objective.columns] = objective.values
        self._highs.changeColsCost(len(costs), self._columns, costs * self.units * self._weight)
        self._highs.changeObjectiveOffset(float(constant) * self._weight)

    def _discounted(self, bound: float) -> float:
        """The bound less what HiGHS may overlook: costs beside a huge penalty, or a value far below its columns'
        units."""
        is_small = abs(bound) < self._small_value and not (self._is_strict and bound == 0)
        error = max(self._overlooked, is_small * self._small_value * VALUE_TOLERANCE / SMALL_VALUE)
        return max(bound - error, min(bound, self._least)) if error > VALUE_TOLERANCE * abs(bound) else bound

    def add_rows(self, rows: Forms, equality: Mask | bool = False) -> None:
        """The rows' entries must be sorted."""
        factors = row_factors(rows, self.units) if self._is_scaled else np.ones(len(rows))
        upper, counts = -rows.constants * factors, rows.counts
        starts = (counts.cumsum() - counts).astype(np.int32)
        values = rows.values * self.units[rows.columns] * factors[rows.rows]
        lower, columns = np.where(equality, upper, -np.inf), rows.columns.astype(np.int32)
        status = self._highs.addRows(len(rows), lower, upper, len(values), starts, columns, values)
        if status.name != "kError":  # HiGHS refuses huge entries, and without those rows the program is only looser
            self._factors, self._entries = np.append(self._factors, factors), self._entries + len(values)

    def drop_rows(self, which: Mask) -> None:
        self._highs.deleteRows(int(which.sum()), np.flatnonzero(which).astype(np.int32))
        self._factors, self._entries = self._factors[~which], len(self.units) + self._highs.getNumNz()

    def solve_linear(self, lower: Floats, upper: Floats) -> Answer:
        answer, info = self._run(lower, upper, np.zeros_like(self.integer), {"objective_bound": np.inf})
        self._charge(10 + max(info.simplex_iteration_count, 0))
        if answer.status == "optimal":
            solution = self._highs.getSolution()
            answer.points = [np.array(solution.col_value) * self.units]
            answer.value = info.objective_function_value / self._weight
            answer.bound = self._discounted(answer.value)
            answer.duals = -np.array(solution.row_dual) * self._factors / self._weight
        return answer

    def solve(
        self, lower: Floats, upper: Floats, *, cutoff: float, gap: float, work: float, until: float = 0.0
    ) -> Answer:
        """Seek points below the cutoff, for about so much work or until that time. `infeasible` means that there is
        none."""
        if not self.integer.any():
            return self.solve_linear(lower, upper)
        is_long = work > MUCH_WORK
        node_work = self._cost * (self.meter.node_iterations[is_long and not self.is_final] + NODE)
        nodes = int(np.clip(work / node_work, LEAST_NODES, MOST_NODES))
        options = {
            "objective_bound": cutoff * self._weight,
            "mip_rel_gap": gap,
            "mip_max_nodes": MOST_NODES if until > time.monotonic() else nodes,
        }
        self._stop[:] = nodes, until
        is_worth = is_long or (cutoff == np.inf and self.is_final)
        options |= {} if self.is_final else _BY_LENGTH[is_long]
        options |= dict.fromkeys(_ROOT_HEURISTICS, bool(is_worth and self.integer.sum() > FEW_INTEGERS))
        self._highs.clearSolver()
        answer, info = self._run(lower, upper, self.integer, options)
        iterations, nodes = max(info.simplex_iteration_count, 0), max(info.mip_node_count, 0)
        self._charge(SET_UP + iterations + NODE * nodes)
        if nodes >= 30:
            self.meter.node_iterations[is_long and not self.is_final] = iterations / nodes
        if answer.status == "infeasible":
            answer.bound = cutoff
        elif info.valid and self._highs.getModelStatus().name in _WITH_BOUND:
            answer.bound = min(info.mip_dual_bound / self._weight, cutoff)
        if (solution := self._highs.getSolution()).value_valid and info.objective_function_value < np.inf:
            earlier = [
                saved for saved in self._highs.getSavedMipSolutions() if saved.objective > info.objective_function_value
            ]
            found = [solution.col_value, *(saved.col_value for saved in reversed(earlier))]
            answer.points = [np.array(point) * self.units for point in found]
            answer.value = info.objective_function_value / self._weight
        if not self._is_reliable or answer.bound > answer.value + 1e-6 * abs(answer.value):
            answer.bound = -np.inf
        answer.bound = self._discounted(answer.bound)
        return answer

    @property
    def _cost(self) -> float:
        return 1 + self._entries / ENTRIES_PER_UNIT

    def _charge(self, iterations: float) -> None:
        self.meter.work += iterations * self._cost

    def _run(self, lower: Floats, upper: Floats, integer: Mask, options: dict[str, Any]) -> tuple[Answer, Any]:
        highs, count = self._highs, len(self.units)
        highs.changeColsBounds(count, self._columns, lower / self.units, upper / self.units)
        highs.changeColsIntegrality(count, self._columns, integer.astype(np.uint8))
        # A linear solve counts its time from the first run of this program, and a mixed-integer one from its own start.
        left = max(self.budget.seconds_left, 1e-3)
        seconds = SEARCHING * left if integer.any() else left + highs.getRunTime()
        for name, value in (options | {"time_limit": seconds}).items():
            highs.setOptionValue(name, value)
        highs.run()
        return Answer(_STATUSES.get(highs.getModelStatus().name, "stopped")), highs.getInfo()
