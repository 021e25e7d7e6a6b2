"""The augmented Lagrangian of a tape, with a multiplier for each row, each bound and each kink."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, largest, norm
from dcsolve.algebra.matrix import Matrix, diagonal_of, squared, take_rows
from dcsolve.components.segments import segment_sums
from dcsolve.inner.spectral.cones import ConeEnvelope, Cones, with_cones
from dcsolve.inner.spectral.envelopes import Envelope, Linearised, Unsmoothed, envelope_of
from dcsolve.inner.spectral.newton_system import Curvature, NewtonSystem
from dcsolve.model.model import Model
from dcsolve.tape.evaluation import TapeEvaluation, evaluate
from dcsolve.tape.program import Program
from dcsolve.tape.tape import Tape

FAR_FLATTER = 30.0
"""If the objective's size falls by this factor, the multipliers are scaled down with it."""
FINER = 3.0
"""An input may be this many times the size at which its term equals the largest term of the objective."""


@dataclass
class Task:
    """Minimise output 0 within the bounds, with the other outputs <= 0, or == 0 where `equality` holds."""

    tape: Tape
    equality: Mask
    lower: Floats
    upper: Floats
    scale: Floats
    variables: list[slice]
    """The inputs of each variable."""

    @classmethod
    def of(cls, problem: Model | Program) -> "Task":
        spans = [span for _, span in (problem.program if isinstance(problem, Model) else problem).variable_spans()]
        return cls(problem.tape, problem.equality, problem.lower, problem.upper, problem.scale, spans)


@dataclass
class Trial:
    """The augmented Lagrangian at a point, with the first-order update of the multipliers there."""

    evaluation: TapeEvaluation
    value: float
    weights: Floats
    """1 for the objective, and then the multipliers of the rows."""
    bound_multipliers: Floats


@dataclass
class Step:
    """What a Newton step from a trial needs."""

    trial: Trial
    gradient: Floats
    system: NewtonSystem
    active: Indices
    rows: Matrix
    """The gradients of the active rows."""


class Lagrangian:
    """The envelopes store the projections of the last trial, so only that trial may be differentiated."""

    def __init__(self, task: Task) -> None:
        self.conic = with_cones(task.tape, task.equality)
        self.task, stages = replace(task, tape=self.conic.tape), self.conic.tape.stages
        self.cones = {
            k: ConeEnvelope(one.operation) for k, one in enumerate(stages) if isinstance(one.operation, Cones)
        }
        self.envelopes = {k: one for k, stage in enumerate(stages) if (one := envelope_of(stage.operation))}
        self.envelopes |= self.cones
        self.operations = [self.envelopes.get(k, stage.operation) for k, stage in enumerate(stages)]
        self._linearised = [Linearised(one) if isinstance(one, Envelope) else one for one in self.operations]
        self.multipliers, self.bound_multipliers = np.zeros(len(task.equality) - 1), np.zeros(len(task.scale))
        self.sizes, self.objective_size = task.scale, 1.0
        """The typical size of each input, and the typical change of the objective when one input moves that far."""
        self._row_penalties, self._bound_penalties = np.ones(len(self.multipliers)), np.ones(len(task.scale))
        self.proximal_centre, self.proximity = np.zeros(len(task.scale)), np.zeros(len(task.scale))
        """The proximal term is `proximity @ (x - proximal_centre) ** 2 / 2`."""
        self._row_sizes, self._argument_sizes = self._row_penalties, dict[int, Floats]()

    def at(self, x: Floats) -> Trial:
        return self.of(evaluate(self.task.tape, x, self.operations))

    def of(self, evaluation: TapeEvaluation) -> Trial:
        task, x = self.task, evaluation.point
        moved = self.multipliers + self._row_penalties * evaluation.values[1:]
        multipliers = np.where(task.equality[1:], moved, np.maximum(moved, 0.0))
        below, above = (self.bound_multipliers + self._bound_penalties * (x - end) for end in (task.lower, task.upper))
        bound_weights = np.minimum(below, 0.0) + np.maximum(above, 0.0)
        value = evaluation.values[0] + (multipliers**2 - self.multipliers**2) @ (0.5 / self._row_penalties)
        value += (bound_weights**2 - self.bound_multipliers**2) @ (0.5 / self._bound_penalties)
        value += self.proximity @ (x - self.proximal_centre) ** 2 / 2
        is_defined = np.isfinite(value) and np.isfinite(evaluation.values).all()
        return Trial(evaluation, value if is_defined else np.inf, np.append(1.0, multipliers), bound_weights)

    def system(self, trial: Trial) -> Step:
        evaluation = trial.evaluation
        adjoints, curvatures = evaluation.adjoints(trial.weights), _smooth_curvatures(evaluation, trial.weights)
        for number, envelope in self.envelopes.items():
            if (weights := adjoints[self.task.tape.stages[number].span]).any():
                curvatures.append(_curvature(evaluation, number, envelope, weights))
        active = np.flatnonzero(self.task.equality[1:] | (trial.weights[1:] > 0))
        rows = take_rows(evaluation.gradients, active + 1) if len(active) else np.zeros((0, len(self.sizes)))
        if len(active):
            curvatures.append(Curvature(rows, self._row_penalties[active]))
        gradient = adjoints[: len(self.sizes)] + trial.bound_multipliers
        gradient += self.proximity * (evaluation.point - self.proximal_centre)
        own = self.proximity + self._bound_penalties * (trial.bound_multipliers != 0)
        system = NewtonSystem(curvatures, own, self.sizes)
        return Step(trial, gradient, system, active, rows)

    def take_multipliers(self, trial: Trial) -> None:
        self.multipliers, self.bound_multipliers = trial.weights[1:], trial.bound_multipliers
        for envelope in self.envelopes.values():
            envelope.centre = envelope.projection.point

    def update(self, step: Step, move: Floats) -> None:
        """Take the trial's multipliers, extrapolated to first order along the move.

        These balance the gradient to the accuracy of the Newton system. Multipliers that were computed at the new point
        would contain its rounding, times the penalty.
        """
        trial = step.trial
        self.multipliers = trial.weights[1:].copy()
        self.multipliers[step.active] += self._row_penalties[step.active] * (step.rows @ move)
        self.multipliers = np.where(self.task.equality[1:], self.multipliers, np.maximum(self.multipliers, 0.0))
        self.bound_multipliers = trial.bound_multipliers + self._bound_penalties * move * (trial.bound_multipliers != 0)
        for number, envelope in self.envelopes.items():
            change = envelope.projection.derivative((_argument_jacobian(trial.evaluation, number) @ move)[None])[0]
            envelope.centre = envelope.projection.point + change / envelope.mu

    def primal_error(self, trial: Trial) -> float:
        """How far rows, bounds and ties are from what their multipliers assume, as a share of their sizes."""
        errors = [
            largest((trial.weights[1:] - self.multipliers) / self._row_penalties / self._row_sizes),
            largest((trial.bound_multipliers - self.bound_multipliers) / self._bound_penalties / self.sizes),
        ]
        errors += [largest(self.envelopes[k].residual() / sizes) for k, sizes in self._argument_sizes.items()]
        return max(errors)

    def adjoints(self, trial: Trial) -> Floats:
        """The adjoints of the plain Lagrangian at the present multipliers, without the terms of the bounds."""
        return trial.evaluation.through(self._linearised).adjoints(np.append(1.0, self.multipliers))

    def dual_error(self, trial: Trial, with_proximity: bool) -> float:
        gradient = self.adjoints(trial)[: len(self.sizes)] + self.bound_multipliers
        if with_proximity:
            gradient += self.proximity * (trial.evaluation.point - self.proximal_centre)
        return largest(gradient * self.sizes) / self.objective_size

    def measure(self, trial: Trial, size: Floats) -> None:
        """Find the sizes by which penalties and errors are judged, for inputs of about `size` times their scale."""
        self._measure_objective(trial.evaluation, size)
        self._measure_arguments(trial.evaluation)

    def _measure_objective(self, evaluation: TapeEvaluation, size: Floats) -> None:
        slopes, curvatures = self._objective_terms(evaluation)

        def term_sizes(sizes: Floats) -> Floats:
            return np.maximum(slopes, curvatures * sizes) * sizes

        self.sizes, x = size * self.task.scale, np.abs(evaluation.point)
        if x.any() and 0 < (most := largest(term_sizes(x / largest(x / self.sizes)))) < np.inf:
            # Cut the size of an input whose term, at that size, would far exceed every term at the point.
            plain = term_sizes(self.sizes)
            most = max(most, plain[plain > 0].min())
            limits = np.minimum(most / slopes, np.sqrt(most / curvatures))
            self.sizes = np.minimum(self.sizes, FINER * limits)
        if 0 < largest(own := term_sizes(self.sizes)) < np.inf:
            last, self.objective_size = self.objective_size, norm(own) / np.sqrt(np.count_nonzero(own))
            if (share := self.objective_size / last) < 1 / FAR_FLATTER:
                self.multipliers, self.bound_multipliers = share * self.multipliers, share * self.bound_multipliers
                for cone in self.cones.values():
                    cone.scale_down(share)

    def _measure_arguments(self, evaluation: TapeEvaluation) -> None:
        """Propagate the inputs' sizes to the arguments of kinks, and to the rows."""
        stages = self.task.tape.stages
        moves = np.append(self.sizes, np.zeros(len(evaluation.entries) - len(self.sizes)))
        for number, (stage, a) in enumerate(zip(stages, evaluation.arguments, strict=True)):
            own, envelope = stage.argument.absolute(moves), self.envelopes.get(number)
            if envelope is None or isinstance(envelope, Unsmoothed):
                moves[stage.span] = np.sqrt(squared(self.operations[number].jacobian(a)) @ own**2)
                continue
            if number in self.cones:
                self._argument_sizes[number] = self.cones[number].entry_sizes(own, stage.argument.offset)
                continue
            typical = _positive(np.sqrt(segment_sums(own**2, envelope.width) / envelope.width))
            self._argument_sizes[number] = typical.repeat(envelope.width)
            # A subgradient that is spread over many tied pieces is short, so one entry changes the kink by little.
            length = np.sqrt(segment_sums(envelope.projection.point**2, envelope.width))
            moves[stage.span] = typical * np.where(length > 0, length, 1.0).clip(min=envelope.width**-0.25)
        self._row_sizes = _positive(self.task.tape.output.absolute(moves)[1:])

    def _objective_terms(self, evaluation: TapeEvaluation) -> tuple[Floats, Floats]:
        """For each input, the size of the terms of the objective's slope, and its smooth curvature."""
        tape, objective = self.task.tape, np.eye(1, len(self.task.equality))[0]
        terms = np.zeros(tape.length)
        tape.output.absolute_vjp(objective, terms)
        curvatures = _smooth_curvatures(evaluation, objective)
        for number, (stage, a) in reversed(list(enumerate(zip(tape.stages, evaluation.arguments, strict=True)))):
            envelope = self.envelopes.get(number)
            if number in self.cones or not (weights := terms[stage.span]).any():
                continue
            if envelope is None or isinstance(envelope, Unsmoothed):
                curvatures += [] if envelope is None else [_curvature(evaluation, number, envelope, weights)]
                adjoint = np.abs(self.operations[number].vjp(a, weights))
            else:  # a kink may be flat here, and steep nearby
                adjoint = weights.repeat(envelope.width) / np.sqrt(envelope.width)
            stage.argument.absolute_vjp(adjoint, terms)
        return terms[: tape.inputs], NewtonSystem(curvatures, 0 * self.sizes, self.sizes).diagonal

    def saved(self) -> Callable[[], None]:
        """A function that brings back the present multipliers."""
        rows, bounds = self.multipliers, self.bound_multipliers
        centres = [one.centre for one in self.envelopes.values()]

        def restore() -> None:
            self.multipliers, self.bound_multipliers = rows, bounds
            for envelope, centre in zip(self.envelopes.values(), centres, strict=True):
                envelope.centre = centre

        return restore

    def set_penalties(self, trial: Trial, rho: float) -> None:
        """Give each row, bound and kink about rho times the curvature of the objective, relative to their sizes."""
        self._row_penalties = rho * self.objective_size / self._row_sizes**2
        self._bound_penalties = rho * self.objective_size / self.sizes**2
        # A row that is slack now may soon have a multiplier of the usual size.
        weights = np.append(1.0, np.maximum(np.abs(self.multipliers), self.objective_size / self._row_sizes))
        stages, terms = self.task.tape.stages, np.zeros(len(trial.evaluation.entries))
        self.task.tape.output.absolute_vjp(weights, terms)
        for number in reversed(range(len(stages))):
            stage, own = stages[number], terms[stages[number].span]
            if number in self.cones:
                cone, sizes = self.cones[number], self._argument_sizes[number]
                cone.set_penalty(sizes, self.objective_size, rho)
                adjoint = np.maximum(np.abs(cone.centre), self.objective_size / sizes)
            elif number in self._argument_sizes:
                envelope, sizes = self.envelopes[number], self._argument_sizes[number]
                adjoint = own.repeat(envelope.width)
                envelope.mu = np.where(adjoint > 0, adjoint * sizes / self.objective_size, 1.0) * sizes / rho
            elif not stage.argument.reads_only_inputs:
                adjoint = np.abs(self.operations[number].vjp(trial.evaluation.arguments[number], own))
            if not stage.argument.reads_only_inputs:
                stage.argument.absolute_vjp(adjoint, terms)


def _smooth_curvatures(evaluation: TapeEvaluation, weights: Floats) -> list[Curvature]:
    return [
        Curvature(jacobian, 1.0, lambda changes, hessian=hessian: _times(changes, hessian), diagonal_of(hessian))  # type: ignore[misc]
        for jacobian, hessian in evaluation.curvatures(weights, is_pruned=True)
    ]


def _curvature(evaluation: TapeEvaluation, number: int, envelope: Envelope, weights: Floats) -> Curvature:
    factors, projection = weights.repeat(envelope.width) / envelope.mu, envelope.projection
    return Curvature(_argument_jacobian(evaluation, number), factors, projection.derivative, projection.diagonal)


def _times(changes: Floats, hessian: Matrix) -> Floats:
    return (hessian @ changes[0])[None] if len(changes) == 1 else (hessian @ changes.T).T


def _argument_jacobian(evaluation: TapeEvaluation, number: int) -> Matrix:
    argument = evaluation.tape.stages[number].argument
    if argument.reads_only_inputs:
        return argument.matrix(evaluation.tape.inputs)
    return evaluation.jacobians.arguments[number]


def _positive(sizes: Floats) -> Floats:
    return np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
