"""The flags that several commands share."""

import math
from collections.abc import Callable, Collection
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar, cast

import click
from click.shell_completion import CompletionItem

from dcsolve.formats.errors import InputError, did_you_mean, nearest
from dcsolve.formats.extensions import FORMATS
from dcsolve.formats.limits import Limits
from dcsolve.settings import GLOBAL_GAP, SETTINGS, Setting, Settings

Function = TypeVar("Function", bound=Callable[..., Any])

FILE = click.Path(allow_dash=True, readable=False)
"""A path that the shell completes. Click does not check it, since its reader gives the better message."""


def problem_options(command: Function) -> Function:
    """How a problem is loaded. The command receives `overrides`, `format`, `relax` and `limits`."""
    set_option = click.option(
        "--set",
        "overrides",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_overrides,
        help="Replace a data entry by a number, a list, an expression or a file. May be repeated.",
    )
    relax_option = click.option("--relax", is_flag=True, help="Treat integer variables as continuous.")
    return set_option(relax_option(format_option(limit_option(command))))


def format_option(command: Function) -> Function:
    help = f"The problem's format, where its extension does not say: {', '.join(FORMATS)}."
    return click.option("--format", metavar="NAME", help=help)(command)


def limit_option(command: Function) -> Function:
    defaults = ", ".join(f"{name}={value:g}" for name, value in vars(Limits()).items())
    help = f"Change a limit on the size of the input ({defaults}). May be repeated."
    return click.option("--limit", "limits", metavar="NAME=VALUE", multiple=True, callback=_limits, help=help)(command)


def setting_options(*names: str, without: Collection[str] = ()) -> Callable[[Function], Function]:
    """A flag for each named setting, or for all. The command receives them as keywords: None where not given."""

    def decorate(command: Function) -> Function:
        for name in reversed([name for name in names or SETTINGS if name not in without]):
            setting, default = SETTINGS[name], getattr(Settings, name)
            metavar = "|".join(setting.choices) or setting.metavar
            help = setting.help if default is None else f"{setting.help} Default: {default}."
            command = _with_global_flag(command) if name == "gap" else command
            command = click.option(setting.flag, type=_SettingType(setting), metavar=metavar, help=help)(command)
        return command

    return decorate


def _with_global_flag(command: Function) -> Function:
    @wraps(command)
    def with_gap(*, is_global: bool, gap: float | None, **others: Any) -> Any:
        return command(gap=GLOBAL_GAP if is_global and gap is None else gap, **others)

    help = f"Find the global optimum, and prove it. Short for --gap {GLOBAL_GAP:g}."
    return click.option("--global", "is_global", is_flag=True, help=help)(cast(Function, with_gap))


def parse_value(text: str, what: str) -> Any:
    """A value typed on the command line, read as in a problem file. It is strict JSON, so a result can repeat it."""
    from dcsolve.formats.plain_yaml import parse_plain_yaml

    return _finite(parse_plain_yaml(text, what, Limits()))


def assignments(words: Collection[str], flag: str) -> dict[str, str]:
    """The text on each side of `NAME=VALUE`."""
    pairs: dict[str, str] = {}
    for word in words:
        name, _, value = (part.strip() for part in word.partition("="))
        if not (name and value):
            raise InputError(f"{flag} needs a name and a value, not `{word}`", f"Write {flag} NAME=VALUE.")
        if name in pairs:
            raise InputError(f"{flag} gives `{name}` twice", "Remove one.")
        pairs[name] = value
    return pairs


class _SettingType(click.ParamType):
    def __init__(self, setting: Setting) -> None:
        self.setting, self.name = setting, setting.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.setting.check(value)
        except InputError as error:
            if ctx and ctx.resilient_parsing:
                return None
            raise InputError(f"{self.setting.flag} cannot be `{value}`", error.remedy) from None

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        return [CompletionItem(choice) for choice in self.setting.choices if choice.startswith(incomplete)]


def _overrides(context: click.Context, parameter: click.Parameter, words: tuple[str, ...]) -> dict[str, Any]:
    return {name: parse_value(text, f"--set {name}") for name, text in assignments(words, "--set").items()}


def _finite(value: Any) -> Any:
    """Infinity as the expression `inf`. NaN becomes a name, which the loader refuses."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def _limits(context: click.Context, parameter: click.Parameter, words: tuple[str, ...]) -> Limits:
    return parse_limits(words)


def parse_limits(words: Collection[str]) -> Limits:
    names, values = [entry.name for entry in fields(Limits)], {}
    for name, text in assignments(words, "--limit").items():
        if name not in names:
            meant = nearest(name, names)
            remedy = did_you_mean(meant) + f"The limits are {', '.join(names)}."
            raise InputError(f"unknown limit `{name}`", remedy)
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = math.nan
        if not values[name] >= 0:
            raise InputError(f"the limit `{name}` cannot be `{text}`", "Give a number such as 1e10, or inf.")
    return Limits(**values)
