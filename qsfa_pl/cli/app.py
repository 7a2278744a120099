"""The commands, and how their errors reach the terminal."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, NoReturn

import typer

from qsfa_pl import __version__
from qsfa_pl.cli import devices
from qsfa_pl.cli.classifiers import export, fit, predict, run
from qsfa_pl.cli.declaring import Command
from qsfa_pl.cli.options import flag_of
from qsfa_pl.cli.output import printable
from qsfa_pl.cli.reproduce import reproduce
from qsfa_pl.cli.resources import resources
from qsfa_pl.cli.series import monitor, slow

# The estimators' messages name parameters, which the command's user knows by their options. A name
# that is also a plain word counts only with a value. The option may follow already, in brackets.
_NAMES = "n_components|n_pca|false_alarms|angle_bits|max_error|kappa_t"
_WORDS = "gaps|construction|expansion|rule|mu|standardize|compact|degree|depth"
_PARAMETER = re.compile(
    rf"(?<![\w'/])({_NAMES}|(?:{_WORDS})(?==))\b(?:='?(\w+(?:\.\d+)?)'?)?(?: \((--[\w -]+)\))?"
)

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (run, fit, predict, slow, monitor, resources, export, reproduce):
    app.command(cls=Command)(command)
app.add_typer(devices.app, name="devices")


@app.callback(invoke_without_command=True)
def root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    traceback: Annotated[
        bool, typer.Option("--traceback", help="Show where an error came from.")
    ] = False,
) -> None:
    """Classify data and find slow features, with quantum circuits on PennyLane devices.

    Try `qsfa run`, which needs no download. Each command has its own --help.
    """
    if version or context.invoked_subcommand is None:
        typer.echo(f"qsfa-pl {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command. An error is one line and a non-zero status, short of ``--traceback``."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # labels come back as typed, in any locale
    show_traceback = "--traceback" in words
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            words = [word for word in words if word != "--traceback"]
            status = app(words, prog_name="qsfa", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    except Exception as error:
        if show_traceback:
            raise
        print(f"Error: {_describe(error)}", file=sys.stderr)
        status = getattr(error, "exit_code", 1)
    if status == 130:
        print("Interrupted.", file=sys.stderr)
    sys.exit(status or 0)


def _describe(error: Exception) -> str:
    if hasattr(error, "format_message"):
        return f"{_one_line(error.format_message()).rstrip('.')}. See --help.".replace("?.", "?")
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --pca or --degree, or close other programs."
    if isinstance(error, ValueError | RuntimeError | OSError | ImportError):
        return _one_line(error)
    return f"{type(error).__name__}: {_one_line(error)} (--traceback shows where.)"


def _one_line(message: Any) -> str:
    return printable(_PARAMETER.sub(_as_option, " ".join(str(message).split())))


def _as_option(found: re.Match[str]) -> str:
    name, value, spelled = found.groups()
    flag = flag_of(name) or "--" + name.replace("_", "-")
    special = {None: flag, "True": flag, "False": f"--no-{flag[2:]}", "None": f"no {flag}"}
    return spelled or special.get(value, f"{flag} {value}")


def _show_warning(shown: set[str], message: Any, *_: Any, **__: Any) -> None:
    """Print a warning as one line, and only once."""
    if (line := _one_line(message)) not in shown:
        shown.add(line)
        print(f"Warning: {line}", file=sys.stderr)
