"""The `dcsolve` command. Each subcommand is the `command` of its own module, imported when it is asked for."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import click

from dcsolve.cli.errors import guarded
from dcsolve.cli.streams import replace_closed_streams
from dcsolve.formats.errors import nearest
from dcsolve.version import __version__

COMMANDS = (
    "solve",
    "certify",
    "verify",
    "explain",
    "convert",
    "batch",
    "report",
    "plot",
    "samples",
    "man",
    "completion",
)
COMPLETION_VARIABLE = "_DCSOLVE_COMPLETE"


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"dcsolve.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        word = args[0]
        if word not in COMMANDS and not ctx.resilient_parsing:
            meant = f"solve {word}" if os.path.isfile(word) else nearest(word, COMMANDS)
            ctx.fail(f"No such command '{word}'." + (f" Did you mean `dcsolve {meant}`?" if meant else ""))
        return word, self.get_command(ctx, word), args[1:]


@click.group("dcsolve", cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="dcsolve %(version)s")
def group() -> None:
    """Solve constrained difference-of-convex programs, with certificates that anyone can recheck.

    To begin, list some problems with `dcsolve samples`, and solve one with `dcsolve samples NAME | dcsolve solve -`.

    Pyomo, JuMP and AMPL call `dcsolve STUB -AMPL`, which reads STUB.nl and writes STUB.sol. `dcsolve -=` lists
    the options of that call.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    replace_closed_streams()
    if arguments is None:
        # Garbage collection, while modules load and again at exit, would take a large share of a small run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    return guarded(lambda: _dispatch(list(sys.argv[1:] if arguments is None else arguments)))


def _is_for_ampl(words: list[str]) -> bool:
    """AMPL's solvers take `-s` or `-o FILE` before the stub in place of `-AMPL` after it."""
    if words in (["-v"], ["-="], ["-?"]) or any(word.startswith("-AMPL") for word in words):
        return True
    return len(words) > 1 and words[0][:2] in ("-s", "-o", "-e") and set(words).isdisjoint(COMMANDS)


def _dispatch(words: list[str]) -> object:
    if instruction := os.environ.get(COMPLETION_VARIABLE):
        from click.shell_completion import shell_complete

        return shell_complete(group, {}, "dcsolve", COMPLETION_VARIABLE, instruction)
    if _is_for_ampl(words):
        from dcsolve.cli.ampl import run

        return run(words)
    # Click's own `main` would give a closed pipe and an interruption the exit code of a bug.
    with group.make_context("dcsolve", words) as context:
        return group.invoke(context)
