"""LP files: whether `a-b` is a name or a difference.

The format has no signs in names, and people type `x-y`. But Gurobi writes names as they were given, and ends them at
spaces. A sign that belongs to a name is replaced by a stand-in while the file is read.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dcsolve.formats.standard.text import Fault, quoted

# Every repeat is possessive, so that no input makes a pattern backtrack.
NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
_LETTER = r"[^\s+\-*^<>=:\[\]]"
_INDICES = r"\[[^\s\[\]*^]*+\]"
NAME = rf"(?![0-9.,;/]){_LETTER}++(?:{_INDICES}{_LETTER}*+)*+"
"""A name may hold indices in brackets, as in `flow[a,2]`."""
LABEL = r"[^\s+\-:<>=\[][^\s:<>=]*+"
"""A label ends at its colon, and so may hold signs."""

_SIGNS, _STAND_INS = "-+", "\ufdd0\ufdd1"
_HIDE, _SHOW = str.maketrans(_SIGNS, _STAND_INS), str.maketrans(_STAND_INS, _SIGNS)
# A sign that touches what stands before it, unless it is an exponent's.
_TOUCHING = {sign: re.compile(rf"\{sign}(?<=[^\s<>=:\[].)(?!(?<=[0-9.][eE].)[0-9])") for sign in _SIGNS}
_SKIPPED = rf"(?<!\S){LABEL}[ \t]*+:|{NUMBER}"
_HYPHENATED = re.compile(rf"{_SKIPPED}|({NAME}(?:-++{_LETTER}(?:{_LETTER}|{_INDICES})*+)*+)")
_UP_TO_A_SPACE = re.compile(rf"{_SKIPPED}|({NAME}(?:[+-]|{_LETTER}|{_INDICES})*+)")
_PART = re.compile(rf"{NUMBER}|({NAME})")
_SYMBOL = re.compile(r"[^\W\d_]_?+[0-9]*+")
_UNSPACED = re.compile(rf"[\w\]][*<>=]|\+[^\W\d]|(?<![\w.]){NUMBER}[^\W\d]")
_NAME_FOLLOWS = re.compile(rf" ++{NAME}")
_DECLARING = ("bounds", "generals", "binaries", "semicontinuous")
_REMEDY = "For a difference, put spaces around the sign. For a name, write _ in place of the sign."


class Section(NamedTuple):
    kind: str
    start: int
    end: int


class UnclearWord(Fault):
    """A word that could be one name or several terms, and its offset in the text."""

    position = 0


def with_signs(text: str) -> str:
    """A name or a message, with its signs as the file has them."""
    return text if text.isascii() else text.translate(_SHOW)


def hide_signs_in_names(text: str, sections: Sequence[Section], by_gurobi: bool) -> str:
    """The text, at the same length, with stand-ins for the signs that belong to names."""
    signs, pattern = (_SIGNS, _UP_TO_A_SPACE) if by_gurobi else ("-", _HYPHENATED)
    if not any(_TOUCHING[sign].search(text, start, end) for sign in signs for _, start, end in sections):
        return text
    used: dict[str, int] = {}
    declared: dict[str, int] = {}
    for kind, start, end in sections:
        for match in pattern.finditer(text, start, end):
            if match[1]:
                (declared if kind in _DECLARING else used).setdefault(match[1], match.start())
    words = declared | used
    # For each word with a sign in it, the names that it would fall into as a sum.
    parts = {word: list(filter(None, _PART.findall(word))) for word in words if not re.fullmatch(NAME, word)}
    has_such_names = by_gurobi or any(word in declared and word in used for word in parts)
    is_typed = bool(parts) and any(_UNSPACED.search(text, start, end) for _, start, end in sections)

    for word, names in parts.items():
        alone = [name in words for name in names]
        if has_such_names:
            is_clear = len(names) == 1 or not all(alone) or (by_gurobi and word in declared)
        elif word in used and _NAME_FOLLOWS.match(text, words[word] + len(word)):
            is_clear = True  # as in `gain-2 cost`
        else:  # a difference, if its parts occur alone or two of three hints agree
            is_clear = all(alone) or is_typed + any(alone) + all(map(_SYMBOL.fullmatch, names)) >= 2
        if not is_clear:
            fault = UnclearWord(f"{quoted(word)} could be one name, or several terms", _REMEDY)
            fault.position = words[word]
            raise fault
    if not has_such_names:
        return text
    return pattern.sub(lambda word: word[0].translate(_HIDE) if word[1] in parts else word[0], text)
