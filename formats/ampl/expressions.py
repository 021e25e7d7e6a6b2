"""The prefix expressions of an .nl file: read without recursion, split into summands, and grouped by shape."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from dcsolve.formats.ampl.header import REWRITE, lacking
from dcsolve.formats.ampl.records import Block, Functions, Node
from dcsolve.formats.records import Indices
from dcsolve.formats.standard.entries import Linear
from dcsolve.formats.standard.text import Fault, Records, finite, quoted, whole

VARIABLE, DEFINED, NUMBER = Node("variable"), Node("defined"), Node("number")
_UNARY = {
    15: "abs", 16: "negate", 34: "not", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10",
    43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh",
    53: "acos", 77: "square", 79: "sigmoid",
}  # fmt: skip
_BINARY = {
    0: "sum", 1: "subtract", 2: "multiply", 3: "divide", 5: "power", 6: "less", 20: "or", 21: "and", 22: "<",
    23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 48: "atan2", 73: "==", 76: "power", 78: "power", 80: "signpow",
}  # fmt: skip
_OPERATORS = {
    f"o{code}": Node(name, operands)
    for operands, names in ((1, _UNARY), (2, _BINARY), (3, {35: "if", 72: "if"}))
    for code, name in names.items()
}
_LISTS = {"o11": "min", "o12": "max", "o54": "sum", "o59": "sum", "o64": "piecewise", "o70": "and", "o71": "or"}
_LACKING = {
    4: "mod", 13: "floor", 14: "ceil", 55: "div", 56: "precision", 57: "round", 58: "trunc", 60: "numberof",
    61: "numberof", 62: "atleast", 63: "atmost", 65: "if-then-else of strings", 66: "exactly", 67: "not atleast",
    68: "not atmost", 69: "not exactly", 74: "alldiff", 75: "not alldiff",
}  # fmt: skip


@dataclass
class Expression:
    """Nodes in prefix order. Each has a value (a leaf's number or column), a line, and the end of its subtree."""

    nodes: list[Node]
    values: list[float]
    lines: list[int]
    ends: list[int]


def read_expression(records: Records, variables: int, defined: dict[int, int]) -> Expression:
    """`defined` holds the defined variables that may be used."""
    nodes: list[Node] = []
    values: list[float] = []
    lines: list[int] = []
    missing = 1
    while missing:
        word = _single(records)
        lines.append(records.line_number)
        value = 0.0
        if word in _OPERATORS:
            node = _OPERATORS[word]
        elif word[0] == "v":
            value = column = whole(word[1:] or word, "the number of a variable")
            if column >= variables and column not in defined:
                raise Fault(f"the variable {quoted(word)} is not defined above", REWRITE)
            node = VARIABLE if column < variables else DEFINED
        elif word[0] in "nsl":
            node, value = NUMBER, finite(word[1:] or word)
        elif word in _LISTS:
            count = whole(_single(records), "the number of operands")
            # A piecewise-linear term counts its slopes. Its operands are slope, breakpoint, ..., slope, argument.
            node = Node(_LISTS[word], 2 * count if word == "o64" else count)
            records.expect_lines(node.operands, "operands")
            if not node.operands:
                raise Fault(f"`{node.operator}` has no operands", REWRITE)
        else:
            raise _unknown(word)
        nodes.append(node)
        values.append(value)
        missing += node.operands - 1
    return Expression(nodes, values, lines, _link(nodes, values))


def _single(records: Records) -> str:
    words = records.take("the end of an expression")
    if len(words) > 1:
        raise _unknown(" ".join(words))
    return words[0]


def _unknown(word: str) -> Fault:
    if word[0] in "fh" and word[1:2].isdecimal():
        return lacking("imported functions")
    name = next((name for code, name in _LACKING.items() if word == f"o{code}"), None)
    if name is None:
        return Fault(f"expected an operator, a variable or a number, found {quoted(word)}", REWRITE)
    return Fault(f"the operator `{name}` is not supported", "Model what it does with integer variables.")


def _link(nodes: list[Node], values: list[float]) -> list[int]:
    """Where each subtree ends. Constant exponents become part of the shape, since they decide its curvature."""
    ends = [0] * len(nodes)
    for position in range(len(nodes) - 1, -1, -1):
        node, end = nodes[position], position + 1
        for _ in range(node.operands):
            end = ends[end]
        ends[position] = end
        if node.operator in ("power", "signpow") and nodes[second := ends[position + 1]] is NUMBER:
            nodes[second] = Node("exponent", 0, values[second])
    return ends


class _Summands:
    def __init__(self) -> None:
        self.rows, self.columns, self.lines = array("q"), array("q"), array("q")
        self.weights, self.numbers = array("d"), array("d")

    def block(self, shape: tuple[Node, ...], new_columns: Indices) -> Block:
        count = len(self.rows)
        return Block(
            shape=shape,
            rows=np.asarray(self.rows, np.intp),
            weights=np.asarray(self.weights),
            columns=new_columns[np.asarray(self.columns, np.intp)].reshape(count, len(self.columns) // count),
            numbers=np.asarray(self.numbers).reshape(count, len(self.numbers) // count),
            lines=np.asarray(self.lines, np.intp),
        )


class FunctionBuilder:
    def __init__(self, size: int = 0) -> None:
        self.constants = [0.0] * size
        self.linear = Linear()
        self._shapes: dict[tuple[Node, ...], _Summands] = {}

    def add(self, row: int, expression: Expression) -> None:
        nodes, values, ends = expression.nodes, expression.values, expression.ends
        pending = [(0, 1.0)]
        while pending:
            position, weight = pending.pop()
            node, first = nodes[position], position + 1
            second = ends[first] if node.operands > 1 else first
            if node is NUMBER:
                self.constants[row] += weight * values[position]
            elif not node.operands:
                self.linear.add(row, int(values[position]), weight)
            elif node.operator == "sum":
                starts = [first]
                while len(starts) < node.operands:
                    starts.append(ends[starts[-1]])
                pending += [(start, weight) for start in reversed(starts)]
            elif node.operator == "subtract":
                pending += [(second, -weight), (first, weight)]
            elif node.operator == "negate":
                pending.append((first, -weight))
            elif node.operator == "multiply" and nodes[first] is NUMBER:
                pending.append((second, weight * values[first]))
            elif node.operator == "multiply" and nodes[second] is NUMBER:
                pending.append((first, weight * values[second]))
            elif node.operator == "divide" and nodes[second] is NUMBER:
                if not values[second]:
                    raise Fault("this expression divides by zero", "Check the model's data.")
                pending.append((first, weight / values[second]))
            else:
                self._add_summand(row, weight, expression, position)
            if not (math.isfinite(weight) and math.isfinite(self.constants[row])):
                raise Fault("the constants of this expression overflow", "Scale the model down.")

    def _add_summand(self, row: int, weight: float, expression: Expression, start: int) -> None:
        span = slice(start, expression.ends[start])
        shape = tuple(expression.nodes[span])
        summands = self._shapes.get(shape) or self._shapes.setdefault(shape, _Summands())
        summands.rows.append(row)
        summands.weights.append(weight)
        summands.lines.append(expression.lines[start])
        for node, value in zip(shape, expression.values[span], strict=True):
            if node is NUMBER:
                summands.numbers.append(value)
            elif node is VARIABLE or node is DEFINED:
                summands.columns.append(int(value))

    def functions(self, new_columns: Indices) -> Functions:
        """`new_columns` maps the file's numbers of variables to columns. Zero coefficients are dropped."""
        rows, columns, values = self.linear.arrays()
        kept = values != 0
        blocks = [summands.block(shape, new_columns) for shape, summands in self._shapes.items()]
        return Functions(np.array(self.constants), (rows[kept], new_columns[columns[kept]], values[kept]), blocks)
