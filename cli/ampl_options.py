"""The options of `dcsolve STUB -AMPL`, as AMPL's solvers take them."""

import re
from dataclasses import dataclass

from dcsolve.cli.options import parse_limits
from dcsolve.formats.errors import InputError, Place, nearest
from dcsolve.formats.limits import Limits
from dcsolve.formats.source import extension
from dcsolve.settings import SETTINGS, Settings, find_setting, resolve

OPTIONS_VARIABLE = "dcsolve_options"
_KEYWORDS = {
    "limit": "Raise a limit on the input, as in limit=NAME=VALUE. Commas separate several.",
    "objno": "Which objective to use, counted from 1 (the default). 0 asks for any feasible point.",
    "outlev": "1 or more prints the iterations and the outcome.",
    "relax": "1 makes integer variables continuous.",
    "result": "Where the result with its certificate goes. Default: STUB.result.json.",
    "version": "Print the version first. It needs no value.",
    "wantsol": "Accepted and unused: the .sol file is always written.",
}
_OPTION = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s"']\S*)\s*""")
_BARE_VERSION = re.compile(r"\s*version(?!\s*[=\d])(?:\s+|$)", re.IGNORECASE)
_SWITCH = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


@dataclass(frozen=True)
class Options:
    settings: Settings
    relax: bool
    verbose: bool
    version: bool
    objno: int | None
    result: str | None
    limits: Limits


def listing() -> str:
    meanings = _KEYWORDS | {name: f"{setting.help} It takes {setting.allowed}." for name, setting in SETTINGS.items()}
    width = max(map(len, meanings)) + 2
    return "\n".join(name.ljust(width) + meanings[name] for name in sorted(meanings))


def read_options(environment: str, words: list[str]) -> Options:
    """A later value wins, so the command line overrides the environment. Pyomo gives each option in both."""
    # The shell has already removed the quotes from a word such as `result=my file.json`.
    line = " ".join(re.sub(r"^([^\s=]+)=([^\"'].*\s.*)$", r'\1="\2"', word) for word in words)
    given: dict[str, str] = {}
    limits: dict[str, None] = {}
    for text, place in ((environment, Place(OPTIONS_VARIABLE)), (line, None)):
        for key, value in _pairs(text, place):
            name = _name(key, place)
            given[name] = value
            limits |= dict.fromkeys(value.split(",") if name == "limit" else ())
    if extension(given.get("result", "")) == "sol":
        raise InputError("a .sol file cannot hold a certificate", "Use .json or .h5.", Place(given["result"]))
    outlev = given.get("outlev", "0").lower()
    return Options(
        settings=resolve({}, {name: value for name, value in given.items() if name not in _KEYWORDS}),
        relax=_switch("relax", given),
        verbose=_SWITCH[outlev] if outlev in _SWITCH else _whole("outlev", given) > 0,
        version=_switch("version", given),
        objno=_whole("objno", given) if "objno" in given else None,
        result=given.get("result"),
        limits=parse_limits(limits),
    )


def _pairs(text: str, place: Place | None) -> list[tuple[str, str]]:
    pairs, position = [], 0
    while text[position:].strip():
        if match := _BARE_VERSION.match(text, position):
            pairs.append(("version", "1"))
            position = match.end()
            continue
        if not (match := _OPTION.match(text, position)):
            remedy = "Write each option as name=value, with quotes around a value that has spaces."
            raise InputError("this option has no value, or an open quote", remedy, place, text[position:].strip())
        pairs.append((match[1], match[2][1:-1] if match[2][0] in "\"'" else match[2]))
        position = match.end()
    return pairs


def _name(key: str, place: Place | None) -> str:
    name = key.lower().lstrip("-")
    if name in _KEYWORDS:
        return name
    try:
        return find_setting(name, place).name
    except InputError as error:
        meant = None if error.remedy.startswith("Did") else nearest(name, tuple(_KEYWORDS))
        error.remedy = f"Did you mean `{meant}`?" if meant else f"{error.remedy} There are also {', '.join(_KEYWORDS)}."
        raise


def _switch(name: str, given: dict[str, str]) -> bool:
    if (word := given.get(name, "0").lower()) not in _SWITCH:
        raise InputError(f"the option `{name}` cannot be `{word[:40]}`", "It takes 0 or 1.")
    return _SWITCH[word]


def _whole(name: str, given: dict[str, str]) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", given[name]):
        raise InputError(f"the option `{name}` cannot be `{given[name][:40]}`", "It takes a whole number from 0.")
    return int(given[name])
