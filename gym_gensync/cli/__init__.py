"""The ``gensync`` command. Each subcommand imports what it needs only when it runs."""

import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from gym_gensync.cli import (
    attack,
    benchmark,
    challenge,
    demo,
    evaluate,
    fields,
    listing,
    machines,
    paper,
    record,
    run,
    study,
    sweep,
    train,
)
from gym_gensync.cli.help import GroupedCommand
from gym_gensync.text import STAND_IN, printable
from gym_gensync.version import __version__

_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.command,
    "evaluate": evaluate.command,
    "challenge": challenge.command,
    "benchmark": benchmark.command,
    "sweep": sweep.command,
    "run": run.command,
    "train": train.command,
    "study": study.command,
    "record": record.command,
    "paper": paper.command,
    "attack": attack.command,
    "machines": machines.command,
    "list": listing.command,
    "fields": fields.command,
}
# Gymnasium colours its warnings, and begins them with a word of its own.
_DECORATION = re.compile(r"\x1b\[[\d;]*m(WARN: )?")

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None)
for _name, _command in _COMMANDS.items():
    # A summary that is given is wrapped, where one that Typer takes for itself is cut off.
    _summary = (_command.__doc__ or "").partition("\n")[0]
    app.command(_name, cls=GroupedCommand, short_help=_summary)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gym-gensync {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Benchmark generator synchronizers on a grid whose measurements can't be trusted.

    Set GENSYNC_DEBUG=1 to see a traceback in place of an error's one line.
    """


def main(arguments: list[str] | None = None) -> int:
    """Run the command and return its exit status."""
    # Being terminated, as by a cluster's time limit, cleans up as an interrupt does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=STAND_IN)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warning_printer()
            return int(app(arguments, prog_name="gensync", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        if os.environ.get("GENSYNC_DEBUG"):
            raise
        if type(error).__name__ == "NoArgsIsHelpError":
            print(error.format_message())  # type: ignore[attr-defined]
            return 2
        print(f"error: {' '.join(_cause(error).split())}", file=sys.stderr)
        return int(getattr(error, "exit_code", 1))
    finally:
        signal.signal(signal.SIGTERM, previous)


def _warning_printer() -> Callable[..., None]:
    """Prints each warning once, on one line."""
    printed = set()

    def show(message: object, *_: object, **__: object) -> None:
        line = printable(" ".join(_DECORATION.sub("", str(message)).split()))
        if line not in printed:
            printed.add(line)
            print(f"warning: {line}", file=sys.stderr)

    return show


def _cause(error: Exception) -> str:
    if hasattr(error, "format_message"):
        return str(error.format_message())
    expected = isinstance(error, ValueError | OSError | RuntimeError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
