"""Cutting text into tokens, with typeset signs read as the plain ones."""

import re

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
RAISED = str.maketrans(SUPERSCRIPTS + "⁻", "0123456789-")
END = "end"

_NAME = rf"[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:j\b)?)
    |(?P<name>{_NAME})
    |(?P<raised>⁻?[{SUPERSCRIPTS}]+)
    |\*\*|//|<<|>>|[<>=!]=|=[<>]|\S""",
    re.VERBOSE,
)
# One letter for one, so that offsets hold in the text as written.
_TYPESET = str.maketrans("−–‐‑×·⋅∗÷\u200b\ufeff", "----****/  ")
_SYNONYMS = {
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "⩽": "<=",
    "⩾": ">=",
    "≠": "!=",
    "=<": "<=",
    "=>": ">=",
    "⪰": ">>",
    "≽": ">>",
    "⪯": "<<",
    "≼": "<<",
    "∞": "name",
}


def tokenize(text: str) -> tuple[list[str], list[str], list[int]]:
    """The kinds, the texts and the offsets of the tokens, followed by two `END`s. An operator is its own kind."""
    kinds, words, starts = [], [], []
    for match in _TOKEN.finditer(text if text.isascii() else text.translate(_TYPESET)):
        word = match.group()
        kinds.append(match.lastgroup or _SYNONYMS.get(word, word))
        words.append(word)
        starts.append(match.start())
    end = len(text.rstrip())
    return [*kinds, END, END], [*words, "", ""], [*starts, end, end]
