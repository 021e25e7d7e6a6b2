"""Evaluate a problem's text in 120 digits, on intervals that hold its value in every problem nearby.

Each number of the data and of the point is widened by a share of itself, so a sum is widened by that share of the
magnitudes of its terms. Zeros and binary variables are not widened.
"""

import ast
from functools import reduce

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 120

BACKWARD_ERROR = 1e-13
TOL = 1e-6
MARGIN = 100  # how far outside the documented error a claim must fail to count as false
BAND = MARGIN * BACKWARD_ERROR

precise = np.frompyfunc(lambda number: mp.mpf(number), 1, 1)


class UndefinedError(ArithmeticError):
    """No problem nearby has a value at this point."""


class Interval:
    def __init__(self, low, high):
        self.low, self.high = low, high

    def __add__(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self):
        return Interval(-self.high, -self.low)

    def __sub__(self, other):
        return self + -other

    def __mul__(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        ends = [a * b if a and b else mp.zero for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(min(ends), max(ends))

    def __truediv__(self, other):
        return self * other**-1

    def __pow__(self, whole):
        if whole < 0 and self.low <= 0 <= self.high:
            return Interval(-mp.inf, mp.inf)
        base = self if whole % 2 else abs(self)
        return Interval(*sorted((base.low**whole, base.high**whole)))

    def __abs__(self):
        return Interval(max(self.low, -self.high, mp.zero), max(-self.low, self.high))


ZERO = Interval(mp.zero, mp.zero)


def widened(numbers, share, reach=0.0):
    def one(number, move):
        number = mp.mpf(number)
        radius = share * abs(number) + move if mp.isfinite(number) else 0
        return Interval(number - radius, number + radius)

    return np.frompyfunc(one, 2, 1)(np.asarray(numbers, float), reach)


def increasing(function, least=-mp.inf):
    def one(x):
        if x.high < least:
            raise UndefinedError
        return Interval(function(max(x.low, least)), function(x.high))

    return np.frompyfunc(one, 1, 1)


def total(x):
    return sum(np.ravel(x), ZERO)


larger = np.frompyfunc(lambda a, b: Interval(max(a.low, b.low), max(a.high, b.high)), 2, 1)
exp, log, sqrt = increasing(mp.exp), increasing(mp.log, mp.zero), increasing(mp.sqrt, mp.zero)

FUNCTIONS = {
    "abs": abs,
    "card": lambda x: widened(sum(not entry.low <= 0 <= entry.high for entry in x), 0),
    "exp": exp,
    "hstack": np.hstack,
    "log": log,
    "log_sum_exp": lambda x: log(total(exp(x))),
    "logistic": increasing(lambda x: mp.log1p(mp.exp(x))),
    "max": lambda x: reduce(larger, x),
    "maximum": larger,
    "norm1": lambda x: total(abs(x)),
    "norm2": lambda x: sqrt(total(x**2)),
    "pos": lambda x: larger(x, ZERO),
    "quad_form": lambda x, matrix: x @ (matrix @ x),
    "sqrt": sqrt,
    "square": lambda x: x**2,
    "sum": total,
    "sum_squares": lambda x: total(x**2),
    "tanh": increasing(mp.tanh),
}
OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.MatMult: np.dot,
}


class Evaluation:
    """A problem at a point. `reach` maps a variable to how far it may also move."""

    def __init__(self, problem, point, share=BAND, reach=None):
        self.problem, self.share = problem, share
        self.names = {name: widened(value, share) for name, value in problem["data"].items()}
        for name, fields in problem["variables"].items():
            widths = (0, 0) if fields.get("binary") else (share, reach[name] if reach else 0)
            self.names[name] = widened(point[name], *widths)
        for name, text in problem.get("define", {}).items():
            self.names[name] = self._value(parsed(text))

    def objective(self):
        return self._value(parsed(self.problem.get("minimize") or self.problem.get("maximize")))

    def cost(self):
        return -self.objective() if "maximize" in self.problem else self.objective()

    def violation(self):
        """The least and the greatest that the worst violation can be, and where the least is found."""
        try:
            excesses = [(excess, place) for place, array in self._excesses() for excess in np.ravel(array)]
        except UndefinedError:
            return Interval(mp.inf, mp.inf), "a domain"
        excesses.append((ZERO, None))
        return reduce(larger, (pair[0] for pair in excesses)), max(excesses, key=lambda pair: pair[0].low)[1]

    def _excesses(self):
        if "minimize" in self.problem or "maximize" in self.problem:
            self.objective()  # for its domains
        for name, fields in self.problem["variables"].items():
            x = self.names[name]
            yield f"the lower bound of {name}", widened(fields.get("lower", -np.inf), self.share) - x
            yield f"the upper bound of {name}", x - widened(fields.get("upper", np.inf), self.share)
            if fields.get("binary"):
                yield f"binary {name}", abs(x * x - x)
        for text in self.problem.get("subject_to", []):
            row = parsed(text)
            sides = [self._value(side) for side in (row.left, *row.comparators)]
            for left, relation, right in zip(sides, row.ops, sides[1:], strict=False):
                excess = right - left if isinstance(relation, ast.GtE) else left - right
                yield text, abs(excess) if isinstance(relation, ast.Eq) else excess

    def _value(self, node):
        match node:
            case ast.Constant(number):
                return widened(number, self.share)
            case ast.Name(name):
                return self.names[name]
            case ast.Subscript(array, ast.Constant(index)):
                return self._value(array)[index]
            case ast.List(items):
                return [self._value(item) for item in items]
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand)
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._value(base) ** ast.literal_eval(exponent)
            case ast.BinOp(left, operator, right):
                return OPERATORS[type(operator)](self._value(left), self._value(right))
            case ast.Call(ast.Name(name), arguments):
                return FUNCTIONS[name](*map(self._value, arguments))
        raise NotImplementedError(ast.unparse(node))


def parsed(text):
    return ast.parse(text.replace("^", "**"), mode="eval").body
