"""The pages of section 1, made from the commands' definitions. `python -m dcsolve.cli.man_pages` rewrites them."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import click

from dcsolve.cli.errors import EXIT_CODES
from dcsolve.cli.main import COMMANDS, group

FOLDER = Path(__file__).resolve().parents[1] / "man"

_ENVIRONMENT = {
    "DCSOLVE_DEBUG": "If set, a bug ends in a traceback.",
    "dcsolve_options": "Options of `dcsolve STUB -AMPL`, as name=value.",
    "NO_COLOR": "If set, a terminal gets no colour and no line of progress.",
}


def command_pages() -> dict[str, str]:
    """The roff text of each page, by its file's name."""
    top = click.Context(group, info_name="dcsolve", **group.context_settings)
    commands = {name: command for name in COMMANDS if (command := group.get_command(top, name))}
    pages = {"dcsolve.1": [*_common_part(top), *_overview(commands)]}
    for name, command in commands.items():
        see_also = _see_also("dcsolve(1)", "dcsolve-problem(5)", "dcsolve-result(5)")
        pages[f"dcsolve-{name}.1"] = [*_common_part(click.Context(command, top, name)), *see_also]
    return {name: "\n".join(lines) + "\n" for name, lines in pages.items()}


def _common_part(context: click.Context) -> Iterator[str]:
    command, name = context.command, context.command_path.replace(" ", "-")
    summary = _summary(command).removesuffix(".")
    yield from (f'.TH {name.upper()} 1 "" dcsolve "dcsolve manual"', ".SH NAME")
    yield f"{_escaped(name)} \\- {_escaped(summary[0].lower() + summary[1:])}"
    yield from (".SH SYNOPSIS", _escaped(f"`{context.command_path}` {' '.join(command.collect_usage_pieces(context))}"))
    yield ".SH DESCRIPTION"
    for text in filter(None, (command.help, command.epilog)):
        for paragraph in inspect.cleandoc(text).partition("\f")[0].split("\n\n"):
            yield from _paragraph(paragraph)
    options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    if records := dict(filter(None, (option.get_help_record(context) for option in options))):
        yield from _definitions("OPTIONS", records)


def _overview(commands: dict[str, click.Command]) -> Iterator[str]:
    yield from _definitions("COMMANDS", {name: _summary(command) for name, command in commands.items()})
    yield from _definitions("EXIT STATUS", {str(code): meaning for code, meaning in EXIT_CODES.items()})
    yield from _definitions("ENVIRONMENT", _ENVIRONMENT)
    yield from _see_also(*(f"dcsolve-{name}(1)" for name in commands), "dcsolve-problem(5)", "dcsolve-result(5)")


def _summary(command: click.Command) -> str:
    return command.get_short_help_str(limit=200)


def _paragraph(text: str) -> list[str]:
    if text.startswith("\b"):
        return [".PP", ".nf", *map(_escaped, text.split("\n")[1:]), ".fi"]
    return [".PP", _escaped(" ".join(text.split()))]


def _definitions(heading: str, meanings: dict[str, str]) -> Iterator[str]:
    yield f".SH {heading}"
    for term, meaning in meanings.items():
        yield from (".TP", _escaped(f"`{term}`"), _escaped(" ".join(meaning.split())))


def _see_also(*pages: str) -> list[str]:
    return [".SH SEE ALSO", ",\n".join(_escaped(f"`{page}`") for page in pages)]


def _escaped(text: str) -> str:
    text = re.sub("`([^`]*)`", r"\\fB\1\\fR", text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq"))
    return "\\&" + text if text.startswith(".") else text


if __name__ == "__main__":
    for file_name, page in command_pages().items():
        (FOLDER / "man1" / file_name).write_text(page, encoding="utf-8")
