"""The subcommands, and how the process ends. Heavy imports stay inside the commands that need them."""

import io
import os
import sys
import threading
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Annotated

import typer

from clients.cli import (
    bridge,
    calibrate,
    demo,
    devices,
    estimate,
    keys,
    locate,
    record,
    replay,
    scan,
    serve,
    simulate,
    study,
    watch,
)
from clients.cli.help_pages import CommandHelp, GroupHelp
from clients.cli.lifetime import interruptible
from clients.cli.notes import say
from clients.cli.terminal import guarded

_INTERRUPTED = 130  # The status that a shell gives to Ctrl-C.

_COMMANDS = {
    "Try it": (demo, simulate, study),
    "Work on files": (estimate, scan, locate),
    "Work live": (serve, watch, record, replay),
    "Set up": (calibrate, devices, keys),
}

app = typer.Typer(
    cls=GroupHelp,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for heading, modules in _COMMANDS.items():
    for module in modules:
        command = getattr(module, module.__name__.rpartition(".")[2])
        app.command(cls=CommandHelp, rich_help_panel=heading)(command)
app.add_typer(bridge.app, name="bridge", rich_help_panel="Work live")


@app.callback(invoke_without_command=True)
def _options(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Direction of arrival that survives heavy-tailed noise, with an error bar.

    Start with `mtdoa demo`. `mtdoa COMMAND --help` lists a command's flags.
    """
    if show_version:
        print(f"mtdoa {version('mtdoa')}")
        raise typer.Exit
    context.with_resource(redirect_stdout(guarded(sys.stdout)))


def run() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal's encoding has ω.
    sys.stderr = guarded(sys.stderr)
    status = 0
    try:
        with interruptible():
            app(prog_name="mtdoa")
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except SystemExit as end:
        status = int(end.code or 0)
    except (ValueError, OSError) as error:
        say(f"mtdoa: error: {error}")
        status = 1
    if threading.active_count() > 1:
        # A worker is still compiling kernels, and tearing the interpreter down under LLVM can crash.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
