"""The complaints of PyYAML's two parsers, each with its line and a remedy."""

import re

import yaml

from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.syntax.shield import restore

QUOTE_IT = 'Check the indentation and the brackets. If this is an expression or text, quote it: "...".'
_DEEPEST = 1000
"""libyaml 0.2.6 refuses deeper brackets. It reads ahead, so its error comes before the limit `nesting` is checked."""
_TAB_INDENT = re.compile(r"\n *+\t")
_COMMENT = re.compile(r"(?:^| )#")
_CONTINUATION = re.compile(r" +[-+*/@−]")


def syntax_error(error: yaml.MarkedYAMLError, typed: str, lines: list[str], path: str, limits: Limits) -> InputError:
    """`lines` are those that the parser saw, and `typed` is the text with its tabs."""
    mark, context, problem = error.problem_mark, error.context_mark, error.problem or ""
    if "nesting depth" in problem:
        limits.check("nesting", _DEEPEST, "the depth of lists and maps", Place(path, mark.line + 1 if mark else None))
    cause, remedy = f"this is not valid YAML: {restore(problem)}", _remedy(error, typed, lines)
    if context and mark and context.line != mark.line:
        if "simple key" in (error.context or "") or not "".join(lines[mark.line :]).strip():
            mark = context
        else:
            cause += f" ({error.context} that begins on line {context.line + 1})"
    if mark is None or mark.line >= len(lines):
        return InputError(cause, remedy, Place(path, len(lines)))
    return InputError(cause, remedy, Place(path, mark.line + 1), lines[mark.line], mark.column)


def _remedy(error: yaml.MarkedYAMLError, typed: str, lines: list[str]) -> str:
    problem, line = error.problem or "", error.problem_mark.line if error.problem_mark else 0
    if "escape" in problem or "hexdecimal" in problem:  # libyaml's spelling
        return "Between double quotes a backslash begins an escape. Write a path with / or in single quotes."
    if "unexpected ':'" in problem:
        return "Put a space after the colon."
    if _TAB_INDENT.search(typed):
        return f"Some lines are indented with tabs: use spaces. {QUOTE_IT}"
    if 0 < line < len(lines) and _COMMENT.search(lines[line - 1]) and _CONTINUATION.match(lines[line]):
        return f"A comment ends an expression, so put it after the expression's last line. {QUOTE_IT}"
    return QUOTE_IT
