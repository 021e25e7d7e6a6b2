"""A fit as one objective within bounds, in a form that does not depend on its spelling. Nothing is multiplied out."""

from collections import defaultdict
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.piecewise import net
from dcsolve.checker.graph import Call, Edge, Linear, Node, Variable, in_order
from dcsolve.checker.maps import Diagonal, Gather, Placement, SegmentSums
from dcsolve.checker.statement import NOWHERE, Statement
from dcsolve.checker.sweeps import Edges, Values, reverse
from dcsolve.inner.composite.contractions import contracted, is_multiple
from dcsolve.inner.composite.curves import Argument, Curve, piece_of, written_out
from dcsolve.inner.composite.forms import ZERO, Form, Primitive, Term, Unsupported, compact

DEEPEST = 100
"""The most nodes on one path of the graph, since the rewriting recurses."""
MOST_TERMS = 8
"""Longer sums, and maxima of more pieces, are left as they were written."""


class Dot(SegmentSums):
    """One weighted sum, as a dot product."""

    def add_product(self, total: Floats, x: Floats) -> None:
        total += self.weights @ x  # type: ignore[operator]

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        total += weights[0] * self.weights[0]  # type: ignore[index]


class BoundRows(NamedTuple):
    """The rows `factors * (x[inputs] - ends) <= 0`, which are the statement's `outputs`."""

    outputs: slice
    inputs: Indices
    factors: Floats
    ends: Floats


class Canonical:
    """The node `goal` is to be minimised. A row becomes a bound, or else a call of `cone` in the goal."""

    def __init__(self, statement: Statement) -> None:
        assert statement.objective is not None
        if max(root.depth for root in statement.roots) > DEEPEST:
            raise Unsupported("a long chain")
        self.statement, self.lower, self.upper = statement, statement.lower.copy(), statement.upper.copy()
        self.weights: Values = {}
        """The nodes that the goal adds up, with their weights."""
        self.written: dict[Call, Call] = {}
        """For a call of the goal, the call of the statement that it stands for."""
        self.curves: dict[Curve, Node | Floats] = {}
        """Each curve that the goal reads, with its node; or with its weights, if it is a term of the goal."""
        self.cones: dict[Call, slice] = {}
        """The calls that stand for rows, with those rows' outputs in the statement."""
        self.bounds: list[BoundRows] = []
        self._forms, self._nodes = dict[Node, Form](), dict[Node, Node]()
        self._arguments: dict[frozenset[Any], list[Argument]] = defaultdict(list)
        constant = self._add_objective(statement.objective.node, -1.0 if statement.maximize else 1.0)
        limited = {limit.name for limit in statement.cardinalities}
        for rows, span in statement.row_spans():
            if not rows.implicit and rows.name not in limited:
                self._add_rows(rows.formula.node, rows.equality, span)
        edges: list[Edge] = [(node, Dot(node.size, own[None])) for node, own in self.weights.items()]
        self.goal = Linear(1, edges, np.array([constant]), NOWHERE)

    def _add_objective(self, goal: Node, sign: float) -> float:
        """Return its constant term. The curves of one argument are added up first, as their kinks may cancel."""
        sums: Edges = {node: node.edges for node in in_order([goal]) if isinstance(node, Linear) and not node.is_affine}
        constant, curves = 0.0, defaultdict[Argument, list[Term]](list)
        summands = reverse(sums, {goal: np.array([sign])})
        for node, weights in sorted(summands.items(), key=lambda pair: self._is_plain_square(pair[0])):
            if isinstance(node, Linear) and node in sums:
                constant += 0.0 if node.offset is None else float(weights @ node.offset)
            elif not weights.any():
                continue
            elif isinstance(node, Call) and (curve := self._as_curve(node, curves)):
                curves[curve.argument].append(Term(curve, None, weights.repeat(curve.size // node.size)))
            else:
                constant += self._add(self._plain(node) if _is_squares(node) else self.form(node), weights)  # type: ignore[arg-type]
        for argument, terms in curves.items():
            weights = np.abs([term.factors for term in terms]).max(axis=0)
            shares = [term._replace(factors=compact(term.factors / np.where(weights, weights, 1))) for term in terms]
            self.curves[curve := Curve(argument, [piece_of(shares)])] = weights
            constant += self._add(written_out(curve, keeps_concave=argument.is_input or argument.side.all()), weights)
        return constant

    def _is_plain_square(self, node: Node) -> bool:
        return _is_squares(node) and not any(map(_is_curve, self.form(node.arguments[0]).terms))

    def _as_curve(self, call: Call, known: Container[Argument]) -> Curve | None:
        """A square counts as a curve only if its argument has other curves, since expanding it loses digits."""
        if not _is_squares(call):
            return next((term.source for term in self.form(call).terms if _is_curve(term)), None)
        operand = self.form(call.arguments[0])
        if not self._is_plain_square(call):
            return self._curve(call, [operand, operand])
        is_known = operand.terms and (argument := self._argument(operand)) in known
        return self._curve(call, [operand, operand]) if is_known and not _along(operand, argument)[1].any() else None

    def _add(self, form: Form, weights: Floats) -> float:
        """Add a weighted form to the goal, and return the constant term."""
        for term in form.terms:
            node = term.gathered()
            self.weights[node] = self.weights.get(node, 0.0) + weights * term.factors
        return float((weights * form.offset).sum())

    def _add_rows(self, node: Node, equality: np.ndarray, span: slice) -> None:
        form = self.form(node)
        source, places, factors = form.terms[0] if len(form.terms) == 1 else Term(None)
        if isinstance(source, Variable) and factors.all() and not equality.any():
            inputs = self.statement.spans[source].start + (np.arange(node.size) if places is None else places)
            factors, offset = (np.broadcast_to(one, node.size) for one in (factors, form.offset))
            ends = 0.0 - offset / factors
            np.minimum.at(self.upper, inputs[factors > 0], ends[factors > 0])
            np.maximum.at(self.lower, inputs[factors < 0], ends[factors < 0])
            self.bounds.append(BoundRows(span, inputs, factors, ends))
        else:
            call = Primitive("cone", node.size, (np.where(equality, -np.inf, 0.0),)).of(self.node(node))
            self.weights[call], self.cones[call] = np.ones(node.size), span

    def form(self, node: Node) -> Form:
        """The form of a node of the statement. Its sources are curves, and nodes of the goal."""
        if node not in self._forms:
            if isinstance(node, Variable):
                return Form.of(node)
            self._forms[node] = self._of_linear(node) if isinstance(node, Linear) else self._of_call(node)
        return self._forms[node]

    def node(self, node: Node) -> Node:
        """The node of the goal that equals a node of the statement."""
        if node not in self._nodes:
            self._nodes[node] = self._node_of(self.form(node))
        return self._nodes[node]

    def _of_linear(self, node: Linear) -> Form:
        total = Form(node.size, [], ZERO if node.offset is None else compact(node.offset))
        if len(node.edges) <= MOST_TERMS and all(isinstance(step, Diagonal | Gather) for _, step in node.edges):
            for source, step in node.edges:
                own = self.form(source)
                total += own.taken(step.places) if isinstance(step, Gather) else own.scaled(step.factors)  # type: ignore[attr-defined]
            return total
        step = node.edges[0][1]
        is_sum = len(node.edges) == 1 and isinstance(step, SegmentSums) and step.weights is None
        if is_sum and (found := self._contraction(node.arguments[0], step.width)):  # type: ignore[attr-defined]
            return total + found
        return total + Form.of(Linear(node.size, [(self.node(one), step) for one, step in node.edges], None, node.site))

    def _contraction(self, summed: Node, width: int) -> Form | None:
        """The sums of each `width` entries as a matrix product, if those entries are suitable products."""
        form = self.form(summed)
        product = self.written.get(form.terms[0].source) if is_multiple(form) else None
        if product is None or product.function.name != "multiply":
            return None
        _, places, factor = form.terms[0]
        left, right = (self._without_curves(self.form(one)) for one in product.arguments)
        found = contracted(*((left, right) if places is None else (left.taken(places), right.taken(places))), width)
        return found and found.scaled(factor)

    def _of_call(self, call: Call) -> Form:
        function: Any = call.function
        if (operands := self._operands(call)) and (curve := self._curve(call, operands)):
            return Form.of(curve)
        if function.name == "matmul" and (product := self._product(call)):
            return product
        is_above_one = function.name == "power" and (np.asarray(function.parameters[0]) > 1).all()
        if is_above_one and (curve := _flat_at_kinks(self.form(call.arguments[0]))):
            return Form.of(Call(function, [written_out(curve, is_exact=True).as_node()], call.site))
        return self._plain(call)

    def _product(self, call: Call) -> Form | None:
        """A matrix product with its scalar factors moved outside. A matrix times a vector is written entrywise."""
        function: Any = call.function
        left, right = (self._without_curves(self.form(one)) for one in call.arguments)
        if function.height == function.width == 1 and (found := contracted(left, right, function.inner)):
            return found
        if function.count == function.width == 1 and function.height > 1:
            row = self._node_of(right.taken(np.tile(np.arange(function.inner), function.height)))
            entries = Primitive("multiply", left.size).of(self._node_of(left), row)
            return Form.of(Linear(call.size, [(entries, SegmentSums(function.inner))], None, call.site))
        if not (is_multiple(left) and is_multiple(right)):
            return None
        product = Call(function, [left.terms[0].gathered(), right.terms[0].gathered()], call.site)
        return Form.of(product).scaled(left.terms[0].factors * right.terms[0].factors)

    def _plain(self, call: Call) -> Form:
        """The call unchanged, on canonical arguments."""
        canonical = Call(call.function, [self.node(argument) for argument in call.arguments], call.site)
        self.written[canonical] = call
        return Form.of(canonical)

    def _operands(self, call: Call) -> list[Form] | None:
        """The pieces or factors of a call that is entrywise and piecewise quadratic. None for any other call."""
        function: Any = call.function
        stack = call.arguments[0]
        if function.name == "abs":
            return [self.form(stack), self.form(stack).scaled(np.array(-1.0))]
        if function.name in ("huber", "multiply") or (function.name == "sum_squares" and function.width == 1):
            return [self.form(one) for one in call.arguments] * (2 if function.name == "sum_squares" else 1)
        if function.name != "largest" or function.k > 1 or function.width > MOST_TERMS or not isinstance(stack, Linear):
            return None
        offsets = np.zeros((1, function.width)) if stack.offset is None else stack.offset.reshape(call.size, -1)
        pieces = [Form(call.size, [], compact(column)) for column in offsets.T]
        for source, step in stack.edges:
            column = step.places[0] if isinstance(step, Placement) else function.width
            if column >= function.width or not np.array_equal(step.places, range(column, stack.size, function.width)):  # type: ignore[attr-defined]
                return None
            pieces[column] += self.form(source)
        return pieces

    def _curve(self, call: Call, operands: list[Form]) -> Curve | None:
        """The call as a curve, if all its operands are functions of one argument.

        The argument of the curves inside the operands is tried first. Failing that, those curves count as terms of a
        new argument.
        """
        for is_inside in (True, False) if any(_is_curve(term) for one in operands for term in one.terms) else (True,):
            inner = [[term for term in one.terms if is_inside and _is_curve(term)] for one in operands]
            directs = [
                Form(one.size, [term for term in one.terms if not (is_inside and _is_curve(term))], one.offset)
                for one in operands
            ]
            arguments = {term.source.argument for terms in inner for term in terms}
            leads = [one.form for one in arguments] + [one for one in directs if one.terms]
            if len(arguments) > 1 or not leads or any(one.terms and one.ratio_to(leads[0]) is None for one in directs):
                continue
            argument = arguments.pop() if arguments else self._argument(leads[0])
            pieces = [piece_of(terms, *_along(one, argument)) for terms, one in zip(inner, directs, strict=True)]
            if (curve := Curve(argument, pieces, call)).is_defined:
                return curve
        return None

    def _argument(self, form: Form) -> Argument:
        """The known argument whose terms are proportional to the form's, or a new one."""
        known = self._arguments[frozenset((one, -1 if places is None else places[0]) for one, places, _ in form.terms)]
        if (found := next((one for one in known if form.ratio_to(one.form) is not None), None)) is None:
            known.append(found := Argument(form, self._without_curves(form).terms))
        return found

    def _node_of(self, form: Form) -> Node:
        if len(form.terms) == 1 and form.terms[0].places is None and not isinstance(form.terms[0].source, Curve):
            is_source = (form.terms[0].factors == 1).all() and not form.offset.any()
            return form.terms[0].source if is_source else form.as_node()
        if not form.terms or any(isinstance(term.source, Curve) for term in form.terms):
            plain = self._without_curves(form)
            return self._node_of(plain) if plain.terms else plain.as_node()
        return (argument := self._argument(form)).node(*_along(form, argument))

    def _without_curves(self, form: Form) -> Form:
        """The form with each curve replaced by a node."""
        curves, terms = defaultdict[Argument, list[Term]](list), list[Term]()
        for term in form.terms:
            (curves[term.source.argument] if _is_curve(term) else terms).append(term)
        terms += [own[0] if len(own) == 1 else Term(Curve(one, [piece_of(own)])) for one, own in curves.items()]
        for at, (source, places, factors) in enumerate(terms):
            if isinstance(source, Curve):
                if source not in self.curves:
                    self.curves[source] = written_out(source).as_node()
                terms[at] = Term(self.curves[source], places, factors)
        return Form(form.size, terms, form.offset)


def _is_squares(node: Node) -> bool:
    return isinstance(node, Call) and node.function.name == "sum_squares"


def _is_curve(term: Term) -> bool:
    return isinstance(term.source, Curve) and term.places is None


def _along(form: Form, argument: Argument) -> tuple[Floats, Floats]:
    """The factors and shifts for which the form is `factors * argument + shifts`."""
    if (factors := form.ratio_to(argument.form) if form.terms else None) is None:
        return ZERO, form.offset
    if form is argument.form:
        return factors, ZERO
    return factors, compact(net(form.offset, -factors * argument.form.offset))


def _flat_at_kinks(form: Form) -> Curve | None:
    """The form as a curve, if it is zero at each of its convex kinks. A power above 1 of it is smooth there."""
    if not form.terms or not all(map(_is_curve, form.terms)) or len({t.source.argument for t in form.terms}) > 1:
        return None
    curve = Curve(form.terms[0].source.argument, [piece_of(form.terms, ZERO, form.offset)])
    points, jumps = curve.function.breakpoints.T, curve.function.slope_jumps.T
    is_flat = not any(((curve.function(at) != 0) & (jump > 0)).any() for at, jump in zip(points, jumps, strict=True))
    return curve if is_flat else None
