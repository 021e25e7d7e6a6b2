"""JSON that every parser reads: no NaN and no Infinity."""

import json
import math
from collections.abc import Mapping
from typing import Any

from dcsolve.formats.errors import InputError, Place

_LEVELS_ON_LINES = 2


def plain(value: Any) -> Any:
    """A copy made of dicts, lists and Python's scalars, with None for each number that is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        if set(map(type, value)) == {float} and math.isfinite(sum(value)):
            return list(value)
        return [plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def dumps(value: Any, *, one_line: bool = False) -> str:
    """The text of a plain value. The keys of the outer maps get a line each, and an array stays on one."""
    return _text(value, _LEVELS_ON_LINES if one_line else 0)


def syntax_error(error: json.JSONDecodeError, path: str) -> InputError:
    """What the decoder found, with its line."""
    is_cut = not error.doc[error.pos :].strip() or error.msg.startswith("Unterminated")
    rules = "JSON needs double quotes, and allows neither comments nor a comma before a closing bracket."
    return InputError(
        f"this is not valid JSON: {error.msg[0].lower()}{error.msg[1:].removesuffix(' at')}",
        "Check that the file was saved whole, and that its brackets and quotes close." if is_cut else rules,
        Place(path, error.lineno),
        error.doc.split("\n")[error.lineno - 1],
        error.colno - 1,
    )


def _text(value: Any, level: int) -> str:
    if level == _LEVELS_ON_LINES or not (value and isinstance(value, dict)):
        return json.dumps(value, allow_nan=False)
    indent = "\n" + "  " * level
    lines = (f"{indent}  {json.dumps(key)}: {_text(item, level + 1)}" for key, item in value.items())
    return "{" + ",".join(lines) + indent + "}"
