"""A canonical objective, with a way to expand each of its calls."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.graph import Call, Linear, Node, Variable, in_order
from dcsolve.checker.maps import Diagonal, Gather, LinearMap, MatrixProduct
from dcsolve.checker.statement import Statement
from dcsolve.components import COMPONENTS
from dcsolve.inner.composite.barriers import barrier_of
from dcsolve.inner.composite.canonical import Canonical
from dcsolve.inner.composite.envelopes import Envelope, envelope_of
from dcsolve.inner.composite.forms import Unsupported
from dcsolve.inner.composite.functions import SMOOTH, InputLengths, InputMagnitudes, Local, Smooth
from dcsolve.inner.composite.sampled import SampledProducts

OPEN_DOMAINS = "all", "positive", "nonzero", "open"
"""Any other function may end at the edge of its domain, which takes a row, unless its argument cannot pass that."""


class Composite:
    """The objective of a statement and its rows, as one function to be minimised within bounds."""

    def __init__(self, statement: Statement, smooths_inputs: bool = False) -> None:
        self._smooths_inputs = smooths_inputs
        canonical = self.canonical = Canonical(statement)
        self.statement, self.goal, self.lower, self.upper = statement, canonical.goal, canonical.lower, canonical.upper
        self.steps = [node for node in in_order([self.goal]) if not isinstance(node, Variable)]
        self.calls = [node for node in self.steps if isinstance(node, Call)]
        self.arguments = in_order(argument for call in self.calls for argument in call.arguments)
        """The nodes that a call reads, directly or not."""
        inner = {node for node in self.arguments if isinstance(node, Call)}
        self.is_nested = bool(inner)
        self.subtracted = {call for call in self.calls if call not in inner and (canonical.weights[call] <= 0).all()}
        self.products = [call for call in self.calls if call.function.name in ("matmul", "sampled")]
        self.matrices = [
            (node, step)
            for node in self.arguments
            if isinstance(node, Linear)
            for _, step in node.edges
            if isinstance(step, MatrixProduct)
        ]
        self.input_kinks: dict[Call, tuple[Indices, Floats]] = {}
        """Each `abs` of single inputs, with those and their coefficients."""
        self.input_groups: dict[Call, tuple[Indices, Floats]] = {}
        """The same for Euclidean norms of separate groups: a row and a coefficient for each group."""
        self.is_kinked, self._is_grouped = np.zeros((2, statement.size), bool)
        self.envelopes: dict[Call, type[Envelope]] = {}
        self.cusps: dict[Call, Any] = {}
        """The functions that rise from zero with an infinite slope. Their expanders are for the caller to soften."""
        self.expanders = {call: self._expander(call) for call in self.calls}
        self.kinks = [
            call
            for call in self.envelopes
            if (call not in self.subtracted or call.function.name == "abs") and call not in canonical.cones
        ]
        """Those that are smoothed, and may hold the point."""
        barriers = {call: barrier_of(call.function) for call in self.kinks}
        self.barriers: dict[Call, Callable[..., Local]] = {
            call: partial(barrier, call.function) for call, barrier in barriers.items() if barrier
        }
        self._squares: dict[LinearMap, LinearMap] = {}

    def _expander(self, call: Call) -> Callable[..., Local]:
        function: Any = call.function
        if function.name == "norm" and function.order == 2 and call in self._limited:
            return partial(InputLengths, function)
        if envelope := envelope_of(function):
            if exact := self._of_inputs(call):
                return partial(exact, function)
            self.envelopes[call] = envelope
            return partial(envelope, function)
        if function.name == "quad_form" and not self.matrices:
            raise Unsupported("a quadratic program")
        if local := (SMOOTH | {"sampled": SampledProducts}).get(function.name):
            return partial(local, function)
        component = COMPONENTS.get(function.name)
        if not (component and hasattr(component, "second_derivative")) or function.name == "step":
            raise Unsupported(function.name)
        operation: Any = component.of_primitive(call.size, *function.parameters)
        if function.domain not in OPEN_DOMAINS or np.any(function.has_cusp):
            written = self.canonical.written.get(call)
            least = self.statement.intervals.of(written.arguments[0])[0] if written else np.zeros(1)
            if function.name not in ("power", "nonzero") or (least < 0).any():
                raise Unsupported(function.name)
            if np.any(function.has_cusp & (least == 0)):
                self.cusps[call] = operation
        return partial(Smooth, operation)

    def _of_inputs(self, call: Call) -> Callable[..., Local] | None:
        """If a kink is at zero in single inputs or in groups of them, it is entered, and needs no smoothing."""
        picked = (
            self.picked(call.arguments[0])
            if self._has_working_set and not self._smooths_inputs and call not in self.subtracted
            else None
        )
        if not picked or picked[2].any():
            return None
        if call.function.name == "abs":
            self.input_kinks[call] = picked[:2]
            self.is_kinked[picked[0][picked[1] != 0]] = True
            return InputMagnitudes
        inputs, factors = picked[0].reshape(call.size, -1), picked[1].reshape(call.size, -1)
        is_apart = len(np.unique(inputs)) == inputs.size and not self._is_grouped[inputs].any()
        is_even = factors.all() and (factors == factors[:, :1]).all()
        if call.function.name == "norm" and self.matrices and is_apart and is_even:
            self.input_groups[call], self._is_grouped[inputs] = (inputs, factors[:, 0]), True
            return InputLengths
        return None

    @cached_property
    def _limited(self) -> set[Node]:
        """The nodes that only stand alone in rows. A norm that is limited so is smooth wherever its row binds."""
        alone = {unwrapped(cone.arguments[0])[0] for cone in self.canonical.cones}
        return alone - set(in_order(node for node in self.canonical.weights if node not in self.canonical.cones))

    @cached_property
    def _has_working_set(self) -> bool:
        """Not where kinks join inputs with no data between, as in the fused lasso: those leave zero only together."""
        smooth = self._limited | self.canonical.cones.keys()
        kinks = [call for call in self.calls if envelope_of(call.function) and call not in smooth]
        return bool(self.matrices) or all(
            self.picked(call.arguments[0]) or not call.arguments[0].is_affine for call in kinks
        )

    @property
    def is_penalised(self) -> Mask:
        """The inputs that a kink may hold at zero."""
        return self.is_kinked | self._is_grouped

    def picked(self, node: Node) -> tuple[Indices, Floats, Floats] | None:
        """If each entry of a node is `a * x[i] + c`: those i, a and c."""
        source = node
        while _is_one_pick(source):
            source = source.arguments[0]
        if not isinstance(source, Variable):
            return None
        _, places, factors, offset = unwrapped(node)
        return self.statement.spans[source].start + places, factors, offset

    def squared(self, step: LinearMap) -> LinearMap:
        """A step with its coefficients squared. Those of the data are kept."""
        if not isinstance(step, MatrixProduct):
            return step.transformed(np.square)
        if step not in self._squares:
            is_dense = isinstance(step.matrix, np.ndarray) and step.count == 1
            self._squares[step] = _Squares(step.matrix) if is_dense else step.transformed(np.square)
        return self._squares[step]


class _Squares(MatrixProduct):
    """The squares of a dense matrix, which is not copied."""

    @cached_property
    def _sums(self) -> Floats:
        return np.einsum("ij,ij->j", self.matrix, self.matrix)  # type: ignore[arg-type]

    def add_product(self, total: Floats, x: Floats) -> None:
        total += np.einsum("ij,ij,j->i", self.matrix, self.matrix, x)  # type: ignore[arg-type]

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        if weights.min() == weights.max():
            total += weights[0] * self._sums
        else:
            total += np.einsum("ij,ij,i->j", self.matrix, self.matrix, weights)  # type: ignore[arg-type]


def _is_one_pick(node: Node) -> bool:
    return isinstance(node, Linear) and len(node.edges) == 1 and isinstance(node.edges[0][1], Diagonal | Gather)


def unwrapped(node: Any) -> tuple[Node, Indices, Floats, Floats]:
    """The deepest node s for which this one is `factors * s[places] + offset`, and those three."""
    places, factors, offset = None, np.ones(size := node.size), np.zeros(node.size)
    while _is_one_pick(node):
        at = slice(None) if places is None else places
        if node.offset is not None:
            offset += factors * node.offset[at]
        node, step = node.edges[0]
        if isinstance(step, Gather):
            places = step.places[at]
        else:
            factors *= step.factors[at] if step.factors.ndim else step.factors
    return node, np.arange(size) if places is None else places, factors, offset
