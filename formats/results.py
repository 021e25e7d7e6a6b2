"""Files of results and of points: JSON or HDF5, and for points also YAML."""

import json
from collections.abc import Mapping
from typing import Any

from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.plain_yaml import parse_plain_yaml
from dcsolve.formats.source import HDF5_MAGIC, display_name, extension, read_bytes
from dcsolve.formats.strict_json import syntax_error
from dcsolve.formats.text import decode, without_fence

_GIVE_A_RESULT = "Give the whole of what `dcsolve solve` wrote."
_GIVE_A_POINT = 'Write a value for each name, as in {"x": [1, 2], "t": 0.5}, or give a result.'


def read_result(path: str, limits: Limits) -> dict[str, Any]:
    """The keys of a stored result. What they claim is not looked at."""
    raw, place = read_bytes(path, limits), Place(display_name(path))
    keys = _hdf5(raw, place, limits) if raw.startswith(HDF5_MAGIC) else parse_result(_text(raw, place), place)
    if not isinstance(keys, dict):
        raise InputError("this is not a result of dcsolve", _GIVE_A_RESULT, place)
    return keys


def read_point(path: str, limits: Limits) -> Mapping[str, Any]:
    """The values by name in a result, or in a JSON or YAML map."""
    raw, place = read_bytes(path, limits), Place(display_name(path))
    if raw.startswith(HDF5_MAGIC):
        return point_in(_hdf5(raw, place, limits), place)
    text = _text(raw, place)
    try:
        return point_in(parse_result(text, place, _GIVE_A_POINT), place)
    except InputError:  # YAML reads JSON too, but more slowly, and would hide the cause in a damaged result
        if extension(path) in ("json", "jsonl") or text.lstrip("{ \n").startswith('"format"'):
            raise
    return point_in(parse_plain_yaml(text, place.path, limits), place)


def point_in(content: Any, place: Place | None = None) -> Mapping[str, Any]:
    """A result's variables, or else the map itself."""
    if not isinstance(content, Mapping):
        raise InputError("a point must be a map from the names of variables to values", _GIVE_A_POINT, place)
    if isinstance(content.get("variables"), Mapping):
        return content["variables"]
    if isinstance(content.get("status"), str):
        raise InputError(f"this result has no point: its status is `{content['status']}`", _GIVE_A_POINT, place)
    return content


def parse_result(text: str, place: Place, remedy: str = _GIVE_A_RESULT) -> Any:
    """Strict JSON. A repeated key is refused, since two readers could take it for two different claims."""

    def refuse_constant(word: str) -> None:
        raise InputError(f"the file holds {word}, which is not a number in JSON", remedy, place)

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if key in members:
                raise InputError(f"the key `{key}` is repeated", remedy, place)
            members[key] = value
        return members

    try:
        return json.loads(text, parse_constant=refuse_constant, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        if not text.strip():
            raise InputError("the file is empty", remedy, place) from None
        fault = syntax_error(error, place.path)
        if text[error.pos :].startswith("{") and error.msg == "Extra data":
            fault.remedy = "Of a batch file, give one line."
        raise fault from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError("the JSON nests too deeply, or has a number of too many digits", remedy, place) from None


def _text(raw: bytes, place: Place) -> str:
    return without_fence(decode(raw, place))


def _hdf5(raw: bytes, place: Place, limits: Limits) -> Any:
    from dcsolve.formats.result_hdf5 import read_hdf5_result

    return read_hdf5_result(raw, place, limits, lambda text: parse_result(text, place))
