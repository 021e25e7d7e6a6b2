"""CPLEX LP files: their words, and the sections that they fall into."""

import re
from collections.abc import Iterator
from itertools import pairwise

from dcsolve.formats.errors import InputError
from dcsolve.formats.standard.lp_names import Section, UnclearWord, hide_signs_in_names, with_signs
from dcsolve.formats.standard.text import Fault, quoted

ROW_SECTIONS = ("rows", "more_rows")
_KEYWORDS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject[ \t]++to|such[ \t]++that|s\.t\.?|st\.?",
    # Gurobi may end the heading with a level of laziness.
    "more_rows": r"(?:lazy[ \t]++constraints|user[ \t]++cuts)(?:[ \t]++-?[0-9](?=[^\S\n]*+\n))?",
    "bounds": r"bounds?",
    "general_constraints": r"general[ \t]++constraints?|gencons",
    "generals": r"generals?|gen|integers?|ints?",
    "binaries": r"binary|binaries|bin",
    "semicontinuous": r"semi-continuous|semis?",
    "sos": r"sos",
    "piecewise": r"pwlobj|pwl",
    "end": r"end",
}
_KEYWORD = re.compile(
    r"\n[^\S\n]*+(?=[mslbgiupe])(?:"
    + "|".join(f"(?P<{name}>{spellings})" for name, spellings in _KEYWORDS.items())
    + r")(?=\s|\Z|:)",
    re.IGNORECASE,
)
_USED_AS_NAME = re.compile(r"[^\S\n]*+(?:[:<>=*^\]]|free\b)", re.IGNORECASE)
_SIGN = re.compile(r"[^\S\n]*+[+-]")
_COLON = re.compile(r"[^\S\n]*+:")
_COMMENT = re.compile(r"\\[^\n]*+")
_TITLE = re.compile(r"\\[ \t]*+Problem name[ \t]*+:([^\n]*+)", re.IGNORECASE)
_BY_GUROBI = re.compile(r"\\[ \t]*+LP format - for model browsing")
_SEVERAL_OBJECTIVES = re.compile(r"\s*+multi-objectives", re.IGNORECASE)
_SPACE = re.compile(r"\s*+")
_WORD = re.compile(r"\S{1,41}")
_TYPESET = {"−": "-", "≤": "<=", "≥": ">=", "²": "^2", "×": "*"}


class Scanner:
    """A position in the text, which never moves past the end of the current section."""

    def __init__(self, text: str, path: str) -> None:
        title = _TITLE.search(text, 0, 1000)
        self.title = title[1].strip() or None if title else None
        self.by_gurobi = bool(_BY_GUROBI.search(text, 0, 1000))
        for typeset, plain in _TYPESET.items():
            text = text.replace(typeset, plain)
        self.text = "\n" + _COMMENT.sub("", text)  # so that a line feed precedes every line
        self.path, self.position, self.end = path, 0, len(self.text)
        self.next_keyword = ""

    def sections(self) -> Iterator[str]:
        """Move to each section in turn, and yield its kind."""
        headings = list(self._keywords())
        keywords = iter(headings)
        current = next(keywords, None)
        self.end = current.start() if current else self.end
        if current is None or not self.at_end() or current.lastgroup not in ("minimize", "maximize"):
            self.end = len(self.text)
            raise self.unexpected("Minimize or Maximize", "An LP file in CPLEX's format starts with one of them.")
        if _SEVERAL_OBJECTIVES.match(self.text, current.end()):
            self.position = current.end()
            raise Fault("several objectives are not supported", "Combine them into one.")
        spans = [Section(str(this.lastgroup), this.end(), after.start()) for this, after in pairwise(headings)]
        self.text = hide_signs_in_names(self.text, spans, self.by_gurobi)
        while current.lastgroup != "end":
            following = next(keywords, None)
            if following is None:
                self.position = self.end = len(self.text.rstrip())
                raise Fault("the file ends without End", "Check that it is whole and in CPLEX's format, with End last.")
            if following.lastgroup == "rows" and current.lastgroup not in ("minimize", "maximize", *ROW_SECTIONS):
                self.position = current.end()
                raise Fault(
                    f"the keyword {quoted(current[0].strip())} comes before the rows",
                    "Put the rows right after the objective, or rename a variable that is called so.",
                )
            self.position, self.end, self.next_keyword = current.end(), following.start(), following[0].strip()
            self.take(_COLON)
            yield str(current.lastgroup)
            current = following
        self.position, self.end = current.end(), len(self.text)
        if not self.at_end():
            raise self.unexpected("nothing after End", "Move it above End, or rename a variable that is called `end`.")

    def _keywords(self) -> Iterator[re.Match[str]]:
        """The keywords that start a line, but for those that label a row or stand for a variable."""
        seen: set[str | None] = set()
        is_variable: dict[str, bool] = {}
        for keyword in _KEYWORD.finditer(self.text):
            kind = keyword.lastgroup
            if kind in ("minimize", "maximize"):
                is_name = bool(seen)
            elif len(keyword[0].split()) > 1:
                is_name = False
            elif kind in ("rows", "bounds") and kind not in seen:  # whose first statement may start with a sign
                is_name = bool(_USED_AS_NAME.match(self.text, keyword.end()))
            else:
                is_name = any(pattern.match(self.text, keyword.end()) for pattern in (_USED_AS_NAME, _SIGN))
            # CPLEX and Gurobi do not reserve GLPK's heading `int`, so a variable may be called so.
            if not is_name and (word := keyword[0].strip()).lower() in ("int", "ints"):
                if word not in is_variable:
                    is_variable[word] = self._has_term(word, keyword.start())
                is_name = is_variable[word]
            if not is_name:
                seen.add(kind)
                yield keyword

    def _has_term(self, word: str, end: int) -> bool:
        """Whether the word stands before `end` as a whole name that is no label."""
        term = re.compile(rf"[\s:\[*+-][0-9.]*+{word}(?![^\s<>=*^\]+-])(?!\s*+:)")
        return term.search(self.text, 0, end) is not None

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        match = pattern.match(self.text, self.position, self.end)
        if match:
            self.position = match.end()
        return match

    def sees(self, pattern: re.Pattern[str]) -> bool:
        return pattern.match(self.text, self.position, self.end) is not None

    def expect(self, pattern: re.Pattern[str], what: str, remedy: str) -> re.Match[str]:
        match = self.take(pattern)
        if match is None:
            raise self.unexpected(what, remedy)
        return match

    def at_end(self) -> bool:
        return self._next_word() == self.end

    def unexpected(self, what: str, remedy: str) -> Fault:
        word = _WORD.match(self.text, self._next_word(), self.end)
        if word:
            self.position = word.start()
        found = quoted(with_signs(word[0])) if word else "the end of the section"
        return Fault(f"expected {what}, found {found}", remedy)

    def locate(self, fault: Fault) -> InputError:
        position = fault.position if isinstance(fault, UnclearWord) else max(self.position, 1)
        start = self.text.rfind("\n", 0, position) + 1
        line = self.text[start : position + 200].partition("\n")[0]
        return fault.at(self.path, self.text.count("\n", 0, position), with_signs(line), position - start)

    def _next_word(self) -> int:
        space = _SPACE.match(self.text, self.position, self.end)
        return space.end() if space else self.end
