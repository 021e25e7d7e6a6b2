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
"""With another domain the solution may lie on its boundary. That needs a row, unless the argument cannot cross it."""
EXPANDERS = SMOOTH | {"sampled": SampledProducts}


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
        """Whether some call reads another."""
        self.subtracted = {call for call in self.calls if call not in inner and (canonical.weights[call] <= 0).all()}
        """The outermost calls that have no positive weight."""
        self.products = [call for call in self.calls if call.function.name in ("matmul", "sampled")]
        self.matrices = [
            (node, step)
            for node in self.arguments
            if isinstance(node, Linear)
            for _, step in node.edges
            if isinstance(step, MatrixProduct)
        ]
        self.input_kinks: dict[Call, tuple[Indices, Floats]] = {}
        """Each `abs` of single inputs, with those inputs and their coefficients."""
        self.input_groups: dict[Call, tuple[Indices, Floats]] = {}
        """The same for Euclidean norms of separate groups: a row and a coefficient for each group."""
        self.is_kinked, self._is_grouped = np.zeros((2, statement.size), bool)
        self.envelopes: dict[Call, type[Envelope]] = {}
        self.cusps: dict[Call, Any] = {}
        """The functions that rise from zero with an infinite slope. The caller must replace their expanders by smooth
        ones."""
        self.expanders = {call: self._expander(call) for call in self.calls}
        self.kinks = [
            call
            for call in self.envelopes
            if (call not in self.subtracted or call.function.name == "abs") and call not in canonical.cones
        ]
        """The smoothed kinks at which the solution may lie."""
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
        if local := EXPANDERS.get(function.name):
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
        """Record a kink at zero of single inputs, or of separate groups, and return its exact expander. Else None."""
        if not self._has_working_set or self._smooths_inputs or call in self.subtracted:
            return None
        picked = self.picked(call.arguments[0])
        if not picked or picked[2].any():
            return None
        if call.function.name == "abs":
            self.input_kinks[call] = picked[:2]
            self.is_kinked[picked[0][picked[1] != 0]] = True
            return InputMagnitudes
        inputs, factors = picked[0].reshape(call.size, -1), picked[1].reshape(call.size, -1)
        is_disjoint = len(np.unique(inputs)) == inputs.size and not self._is_grouped[inputs].any()
        has_equal_factors = factors.all() and (factors == factors[:, :1]).all()
        if call.function.name == "norm" and self.matrices and is_disjoint and has_equal_factors:
            self.input_groups[call], self._is_grouped[inputs] = (inputs, factors[:, 0]), True
            return InputLengths
        return None

    @cached_property
    def _limited(self) -> set[Node]:
        """The nodes that occur only as whole rows. A norm among them is smooth wherever its row is active."""
        alone = {unwrapped(cone.arguments[0])[0] for cone in self.canonical.cones}
        return alone - set(in_order(node for node in self.canonical.weights if node not in self.canonical.cones))

    @cached_property
    def _has_working_set(self) -> bool:
        """False if kinks couple inputs with no data matrix, as in the fused lasso. Such inputs leave zero only
        together."""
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
        """If each entry of a node is `a * x[i] + c`, the arrays of i, a and c."""
        source = node
        while _is_one_pick(source):
            source = source.arguments[0]
        if not isinstance(source, Variable):
            return None
        _, places, factors, offset = unwrapped(node)
        return self.statement.spans[source].start + places, factors, offset

    def squared(self, step: LinearMap) -> LinearMap:
        """A step with its coefficients squared. The result is cached for data matrices."""
        if not isinstance(step, MatrixProduct):
            return step.transformed(np.square)
        if step not in self._squares:
            is_dense = isinstance(step.matrix, np.ndarray) and step.count == 1
            self._squares[step] = _Squares(step.matrix) if is_dense else step.transformed(np.square)
        return self._squares[step]


class _Squares(MatrixProduct):
    """The entrywise square of a dense matrix, without a copy of it."""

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
    """`(s, places, factors, offset)` for the deepest node s such that this one is `factors * s[places] + offset`."""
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
