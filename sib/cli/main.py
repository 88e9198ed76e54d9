"""The `sib` command. Every subcommand is found through an entry point."""

import gc
import io
import os
import sys
from typing import Annotated, Any, ClassVar

import typer
from typer.core import TyperGroup

from sib import __version__
from sib.base import plugins
from sib.base.terminal import printable
from sib.errors import SibError

PLAIN: dict[str, Any] = {
    "add_completion": False,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
}
"""Typer settings for plain help. Importing Rich would double the start-up time."""


class PluginGroup(TyperGroup):
    """Imports a subcommand only when it is run or listed."""

    group: ClassVar[plugins.Group] = "commands"

    def list_commands(self, ctx: Any) -> list[str]:
        return list(plugins.load_all(self.group))

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        entry = plugins.declared(self.group).get(cmd_name)
        if entry is None:
            return None
        app, declared = typer.Typer(**PLAIN), self.adapt(entry.load())
        if isinstance(declared, typer.Typer):
            app.add_typer(declared, name=cmd_name)
        else:
            app.command(cmd_name)(declared)
        return typer.main.get_group(app).commands[cmd_name]

    def adapt(self, declared: Any) -> Any:
        return declared


app = typer.Typer(cls=PluginGroup, no_args_is_help=True, **PLAIN)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"Sibilla {__version__}")
        raise typer.Exit


@app.callback()
def _sib(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Sibilla, a semantic smart space. Start with `sib demo`."""


def main() -> None:
    gc.set_threshold(50_000)  # by default, a third of the start goes to searching for garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe's code page may lack a letter
    try:
        app(prog_name="sib")
    except SibError as error:
        sys.exit(printable(f"error: {error}"))
    except UnicodeEncodeError as error:
        if error.reason != "surrogates not allowed":  # which stand for an argument's stray bytes
            raise
        sys.exit("error: an argument is not Unicode text: set the terminal to UTF-8")
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; Python would complain when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
