"""How a function becomes a command: its options, their groups, and the layout of its ``--help``."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import Any, get_args

import typer
from typer.core import TyperCommand, TyperGroup

from qsfa_pl._files import require_no_output, reserving
from qsfa_pl.backends.profiles import is_path
from qsfa_pl.cli.checks import DATA_SETS
from qsfa_pl.cli.destinations import Kind, require_writable

_COMMON = "Common options"
_METAVARS = {int: "N", float: "X", str: "TEXT", Path: "PATH"}


@dataclass(frozen=True)
class _Option:
    help: str
    flags: tuple[str, ...]
    heading: str = _COMMON
    metavar: str | None = None
    default: Any = None
    min: int | None = None
    parse: Callable[[Any], Any] | None = None
    writes: Kind | None = None


def option(help: str, *flags: str, **settings: Any) -> Any:
    """Declare a parameter of a command, or a field of a group, as an option.

    Without `flags`, it is named like the parameter. ``--help`` lists it under its `heading`. A
    value that the user gives goes through `parse`, whose ValueError says what it "must be". An
    option that `writes` a kind of file is checked by `require_writable` before the command starts.
    """
    return _Option(help, flags, **settings)


def flags_of(name: str, declared: _Option) -> tuple[str, ...]:
    """The flags of the option that is declared under this name."""
    return declared.flags or ("--" + name.replace("_", "-"),)


_FORCE = option("Replace a file of another kind too, but never an input.", default=False)


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a command's options, with those of its groups, and guard the user's files.

    A group is a dataclass of options. The command gets one instance for all of them.
    """
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat: dict[str, Parameter] = {}
    for name, parameter in own.items():
        if name in groups:  # two groups may have a field of the same name
            flat |= {f"{name}__{field}": member for field, member in members[name].items()}
        else:
            flat[name] = parameter
    options = {key: p.default for key, p in flat.items() if isinstance(p.default, _Option)}
    kinds = {key: declared.writes for key, declared in options.items() if declared.writes}
    if not all(kind.is_appended for kind in kinds.values()):
        flat["force"] = Parameter("force", Parameter.KEYWORD_ONLY, default=_FORCE, annotation=bool)

    @wraps(command)
    def call(force: bool = False, **typed: Any) -> None:
        values = {key: _parsed(flat[key], value) for key, value in typed.items()}
        outputs = [(values[key], kind) for key, kind in kinds.items() if values[key]]
        with reserving([path for path, _ in outputs]):
            for key in values.keys() - kinds.keys():
                for path in _inputs(values[key], is_argument=key not in options):
                    require_no_output(path)
            require_writable(outputs, force, values.get("as_json", False))
            for name, group in groups.items():
                values[name] = group(*(values.pop(f"{name}__{field}") for field in members[name]))
            command(**values)

    shown = [_for_typer(key, parameter) for key, parameter in flat.items()]
    call.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return call


def _for_typer(key: str, parameter: Parameter) -> Parameter:
    shown = parameter.replace(name=key, kind=Parameter.KEYWORD_ONLY)
    if not isinstance(declared := parameter.default, _Option):
        return shown
    kind = parameter.annotation
    if declared.parse:  # Typer converts the text to the type that the parser takes
        [taken] = inspect.signature(declared.parse).parameters.values()
        kind = taken.annotation
    info = typer.Option(
        declared.default,
        *flags_of(parameter.name, declared),
        help=declared.help,
        rich_help_panel=declared.heading,
        metavar=declared.metavar or _METAVARS.get((get_args(kind) or [kind])[0]),
        min=declared.min,
    )
    return shown.replace(annotation=kind, default=info)


def _parsed(parameter: Parameter, value: Any) -> Any:
    if isinstance(value, list):
        return [_parsed(parameter, one) for one in value]
    if isinstance(value, Path):
        return value.expanduser()  # which a shell leaves undone in quotes and after "="
    if value is None or not isinstance(declared := parameter.default, _Option):
        return value
    try:
        return declared.parse(value) if declared.parse else value
    except ValueError as error:
        flag = flags_of(parameter.name, declared)[0]
        raise ValueError(f"{flag} {error}, not {value!r}.") from None


def _inputs(value: Any, is_argument: bool) -> list[Path]:
    """The files in a value. Text is a file if it names data or a device's profile."""
    if isinstance(value, str):
        is_file = (is_argument and value not in DATA_SETS) or is_path(value)
        return [Path(value).expanduser()] if is_file else []
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, Path)]


class _WithExamples:
    """For a command whose docstring ends with ``Examples:`` and one command line on each line."""

    help: str | None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        text, _, examples = inspect.cleandoc(self.help or "").partition("\n\nExamples:\n")
        self.help, self.examples = text, [line.strip() for line in examples.splitlines()]

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """List the examples, each on one line so that it can be copied."""
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}\n" for line in self.examples))


class Subcommands(_WithExamples, TyperGroup):
    """A command that has subcommands."""


class Command(_WithExamples, TyperCommand):
    """A command whose options are sorted by purpose, with the common ones first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List each option under its heading."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], _COMMON: []}
        for parameter in self.get_params(ctx):
            title = "Arguments" if parameter.param_type_name == "argument" else _COMMON
            if record := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or title
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=24)
