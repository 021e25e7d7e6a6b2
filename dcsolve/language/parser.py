"""A recursive-descent parser with Python's precedence. No word is reserved: `for` is a name where a value is due."""

import math
from dataclasses import replace
from functools import lru_cache

from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.language import syntax
from dcsolve.language.runtime import DEEPEST, collector_paused, room_to_nest
from dcsolve.language.syntax import Source, Syntax
from dcsolve.language.tokens import END, RAISED, tokenize

COMPARISONS = frozenset({"<=", ">=", "==", "=", "<", ">", "!=", "<<", ">>"})
PRODUCTS = frozenset({"*", "/", "@", "//", "%"})
CLOSERS = frozenset({"]", ")", ",", ":", END})
LOGIC = {"or": "|", "and": "&"}

HINTS = {
    "'": "Write .T for a transpose; expressions hold no strings.",
    '"': "Expressions hold no strings.",
    ";": "Write a matrix as [[1, 2], [3, 4]], and each constraint as an entry of its own.",
    "{": "Group with ( ) and index with [ ].",
    "|": "Write abs(x) or norm2(x) for a magnitude.",
    ".": "Only .T and .H may follow a value; * / ^ are elementwise already, and sum(x) stands for x.sum().",
    ",": "Write decimals with a point, and each constraint as an entry of its own.",
    ":": "A slice belongs in an index, as in x[1:3]; arange(1, 3) makes a vector.",
    "#": "Put the comment outside the expression.",
    "if": "Conditions belong to generators: sum(x[i] for i in range(n) if a[i] > 0).",
}


LONGEST_KEPT = 5_000
"""The trees of texts up to this length are kept, for when their problem is built again on other data."""


def parse(source: Source, limits: Limits) -> Syntax:
    """The tree may be shared, and must not be changed."""
    return (_kept if len(source.text) <= LONGEST_KEPT else _parse)(source, limits)


def _parse(source: Source, limits: Limits) -> Syntax:
    with collector_paused(), room_to_nest(limits):
        return _Parser(source, limits).whole()


_kept = lru_cache(maxsize=512)(_parse)


class _Parser:
    def __init__(self, source: Source, limits: Limits) -> None:
        self.source, self.limits = source, limits
        self.kinds, self.words, self.starts = tokenize(source.text)
        self.at = self.depth = 0
        self.deepest = min(limits.nesting, DEEPEST)

    def whole(self) -> Syntax:
        tree = self.item()
        if self.kinds[self.at] != END:
            raise self.unexpected("an operator")
        return tree

    def item(self) -> Syntax:
        """An expression, or a generator."""
        start, first, depth = self.starts[self.at], self.at, self.depth
        body = self.expression()
        loops = []
        while self.accept_word("for"):
            self.descend()
            loops.append(self.loop())
        if not loops:
            return body
        self.depth = depth
        return syntax.Generator(start, self.end(), body, loops, frozenset(self.words[first : self.at]))

    def loop(self) -> syntax.Loop:
        bracketed = self.accept("(")
        targets = [self.expect("name", "the name of a loop variable")]
        while self.accept(","):
            targets.append(self.expect("name", "the name of a loop variable"))
        if bracketed:
            self.expect(")", "`)`")
        if not self.accept_word("in"):
            raise self.unexpected("`in`")
        iterable = self.expression()
        conditions = []
        while self.accept_word("if"):
            condition = self.expression()
            # Taken apart, `d[i] != 0 and 1 / d[i] < 2` sifts all the items before it divides by any.
            if isinstance(condition, syntax.Logic) and condition.operator == "and":
                conditions += condition.operands
            else:
                conditions.append(condition)
        return syntax.Loop(targets, iterable, conditions)

    def expression(self) -> Syntax:
        if self.kinds[self.at] in ("number", "name") and self.kinds[self.at + 1] in CLOSERS:
            return self.primary()
        return self.logic("or")

    def logic(self, operator: str) -> Syntax:
        start, operands = self.starts[self.at], []
        while True:
            operands.append(self.logic("and") if operator == "or" else self.negation())
            if not (self.accept_word(operator) or self.accept(LOGIC[operator])):
                return operands[0] if len(operands) == 1 else syntax.Logic(start, self.end(), operator, operands)

    def negation(self) -> Syntax:
        start = self.starts[self.at]
        if self.words[self.at] == "not" and self.kinds[self.at + 1] in ("name", "number", "("):
            self.at += 1
            self.descend()
            operand = self.negation()
            self.depth -= 1
            return syntax.Logic(start, self.end(), "not", [operand])
        first = self.sum()
        if self.kinds[self.at] not in COMPARISONS:
            return first
        operands, operators, offsets = [first], [], []
        while (kind := self.kinds[self.at]) in COMPARISONS:
            operators.append("==" if kind == "=" else kind)
            offsets.append(self.starts[self.at])
            self.at += 1
            operands.append(self.sum())
        return syntax.Comparison(start, self.end(), operands, operators, offsets)

    def sum(self) -> Syntax:
        start = self.starts[self.at]
        terms, signs = [self.product()], [1]
        while (kind := self.kinds[self.at]) == "+" or kind == "-":
            self.at += 1
            signs.append(1 if kind == "+" else -1)
            terms.append(self.product())
        return terms[0] if len(terms) == 1 else syntax.Sum(start, self.end(), terms, signs)

    def product(self) -> Syntax:
        start = self.starts[self.at]
        first = self.factor()
        if self.kinds[self.at] not in PRODUCTS:
            return first
        operands, operators, offsets = [first], [], []
        while (kind := self.kinds[self.at]) in PRODUCTS:
            operators.append(kind)
            offsets.append(self.starts[self.at])
            self.at += 1
            operands.append(self.factor())
        return syntax.Product(start, self.end(), operands, operators, offsets)

    def factor(self) -> Syntax:
        start, kind, depth = self.starts[self.at], self.kinds[self.at], self.depth
        tree: Syntax
        if kind in ("-", "+", "~"):
            self.at += 1
            self.descend()
            tree = self.factor()
            if kind == "~":
                tree = syntax.Logic(start, self.end(), "not", [tree])
            elif kind == "-" and isinstance(tree, syntax.Number):
                tree = syntax.Number(start, self.end(), -tree.value)
            elif kind == "-":
                tree = syntax.Sum(start, self.end(), [tree], [-1])
        else:
            tree = self.suffixes(start, self.primary())
            if self.kinds[self.at] == "^":
                offset = self.starts[self.at]
                self.at += 1
                self.descend()
                exponent = self.factor()
                tree = syntax.Power(start, self.end(), tree, exponent, offset)
        self.depth = depth
        return tree

    def suffixes(self, start: int, tree: Syntax) -> Syntax:
        while (kind := self.kinds[self.at]) in ("[", ".", "raised"):
            offset = self.starts[self.at]
            if kind == "." and self.words[self.at + 1] not in ("T", "H"):
                raise self.unexpected("an operator")
            self.descend()
            self.at += 2 if kind == "." else 1
            if kind == "[":
                keys = [self.key()]
                while self.accept(","):
                    keys.append(self.key())
                self.close("]", offset)
                tree = syntax.Subscript(start, self.end(), tree, keys)
            elif kind == ".":
                tree = syntax.Transpose(start, self.end(), tree)
                if self.words[self.at - 1] == "H":
                    tree = syntax.Call(start, self.end(), "conj", [tree], {})
            else:
                exponent = syntax.Number(offset, self.end(), float(self.words[self.at - 1].translate(RAISED)))
                tree = syntax.Power(start, self.end(), tree, exponent, offset)
        return tree

    def key(self) -> Syntax:
        start = self.starts[self.at]
        first = None if self.kinds[self.at] == ":" else self.expression()
        if first is not None and self.kinds[self.at] != ":":
            return first
        bounds = [first]
        while len(bounds) < 3 and self.accept(":"):
            bounds.append(None if self.kinds[self.at] in CLOSERS else self.expression())
        return syntax.Slice(start, self.end(), bounds + [None] * (3 - len(bounds)))

    def primary(self) -> Syntax:
        start, kind, word = self.starts[self.at], self.kinds[self.at], self.words[self.at]
        if kind == "number":
            self.at += 1
            if math.isinf(value := float(word.removesuffix("j"))):
                raise self.source.error(start, "this number is too large", "Numbers reach 1e308; write inf for more.")
            return (syntax.Imaginary if word.endswith("j") else syntax.Number)(start, start + len(word), value)
        if kind == "name":
            self.at += 1
            if self.kinds[self.at] == "(":
                return self.call(start, word)
            return syntax.Name(start, start + len(word), "inf" if word == "∞" else word)
        if kind not in ("(", "["):
            raise self.unexpected("a value")
        return self.bracket(start, ")" if kind == "(" else "]")

    def bracket(self, start: int, closer: str) -> Syntax:
        self.descend()
        self.at += 1
        items, commas = [], False
        while self.kinds[self.at] != closer:
            items.append(self.item())
            if not self.accept(","):
                break
            commas = True
        self.close(closer, start)
        self.depth -= 1
        if len(items) == 1 and not commas:
            if closer == ")":
                return items[0]
            if isinstance(items[0], syntax.Generator) and not items[0].listed:
                return replace(items[0], start=start, end=self.end(), listed=True)
        return syntax.Listing(start, self.end(), items)

    def call(self, start: int, name: str) -> Syntax:
        opening = self.starts[self.at]
        self.descend()
        self.at += 1
        arguments: list[Syntax] = []
        keywords: dict[str, Syntax] = {}
        while self.kinds[self.at] != ")":
            if self.kinds[self.at] == "name" and self.kinds[self.at + 1] == "=":
                keyword = self.words[self.at]
                if keyword in keywords:
                    raise self.source.error(self.starts[self.at], f"`{keyword}` is given twice", "Remove one.")
                self.at += 2
                keywords[keyword] = self.expression()
            elif keywords and self.kinds[self.at] != END:
                cause = "an argument without a name follows a named one"
                raise self.source.error(self.starts[self.at], cause, "Put the named arguments last.")
            else:
                arguments.append(self.item())
            if not self.accept(","):
                break
        self.close(")", opening)
        self.depth -= 1
        return syntax.Call(start, self.end(), name, arguments, keywords)

    def descend(self) -> None:
        self.depth += 1
        if self.depth > self.deepest:
            try:
                self.limits.check("nesting", self.depth, "the depth of this expression")
            except InputError as error:
                raise self.source.error(self.starts[self.at], error.cause, error.remedy) from None
            cause = f"this expression is nested over {DEEPEST} deep"
            raise self.source.error(self.starts[self.at], cause, "Name its parts under `define`.")

    def end(self) -> int:
        return self.starts[self.at - 1] + len(self.words[self.at - 1])

    def accept(self, kind: str) -> bool:
        found = self.kinds[self.at] == kind
        self.at += found
        return found

    def accept_word(self, word: str) -> bool:
        found = self.words[self.at] == word
        self.at += found
        return found

    def expect(self, kind: str, what: str) -> str:
        if not self.accept(kind):
            raise self.unexpected(what)
        return self.words[self.at - 1]

    def close(self, closer: str, opening: int) -> None:
        if self.kinds[self.at] == END:
            raise self.source.error(opening, "this bracket is never closed", f"Add the `{closer}`.")
        self.expect(closer, f"an operator or `{closer}`")

    def unexpected(self, what: str) -> InputError:
        kind, word, at = self.kinds[self.at], self.words[self.at], self.starts[self.at]
        if kind == END:
            return self.source.error(at, f"the expression ends where {what} is due", "Complete it.")
        if word in HINTS:
            remedy = HINTS[word]
        elif kind == "(" or (kind in ("name", "number") and what.startswith("an operator")):
            remedy = "Write * for a product, as in 2*x, and commas between the items of a list."
        elif kind in (")", "]"):
            remedy = "Check that the brackets match and that no operand is missing."
        else:
            remedy = "Expressions are written as in NumPy, such as sum(x[i]^2 for i in range(n)) + c @ x."
        return self.source.error(at, f"found `{word[:40]}` where {what} is due", remedy)
