"""How a dataclass becomes a group of options, and how a command's paths are checked."""

import inspect
from collections.abc import Callable
from copy import copy
from dataclasses import fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Option
from typer.models import ArgumentInfo

from qsfa_pl._files import require_no_output, reserving
from qsfa_pl.backends.profiles import find_profile, is_path
from qsfa_pl.cli.destinations import Kind, require_writable

DATA_SETS = ("digits", "iris", "wine", "mnist")

_Force = Annotated[
    bool, Option("--force", help="Replace a file of another kind too, but never an input.")
]
_METAVARS = {int: "N", float: "X", str: "TEXT", Path: "PATH"}
# On the command line, 0 stands for these parameters' None: no PCA, and exact probabilities.
_ZERO_IS_NONE = ("n_pca", "shots", "sfa_shots")


class Group:
    """Options whose names are an estimator's parameters."""

    def given(self) -> dict[str, Any]:
        """Those that the user set."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return given | {name: None for name in _ZERO_IS_NONE if given.get(name) == 0}

    def check(self) -> None:
        """Refuse a bad value under its option's name, before the slow imports."""
        from qsfa_pl.estimators.parameters import check_values

        for name, value in self.given().items():
            try:
                check_values({name: value})
            except ValueError as error:
                message = str(error).replace(name, field_flag(type(self), name), 1)
                raise ValueError(message.replace(", or None", "")) from error
            if name in ("device", "sfa_device") and not is_path(value):
                find_profile(value)


def field_flag(group: Any, name: str) -> str:
    """The option that sets a group's field."""
    declared = group.__dataclass_fields__[name].type.__metadata__[0].default
    return declared if isinstance(declared, str) else "--" + name.replace("_", "-")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options, and guard the user's files.

    The first line of the dataclass's docstring heads its options in the help, unless an option
    names a `rich_help_panel` of its own.
    """
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    flat = []
    for name, parameter in own.items():
        if name in groups:
            flat += [_option(name, groups[name], field) for field in fields(groups[name])]
        else:
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
    marks = {p.name: (None, *get_args(p.annotation))[-1] for p in flat}
    kinds = {name: mark for name, mark in marks.items() if isinstance(mark, Kind)}
    if not all(kind.is_appended for kind in kinds.values()):
        flat.append(_keyword("force", _Force, False))

    @wraps(command)
    def call(force: bool = False, **values: Any) -> None:
        values = {name: _expanded(value) for name, value in values.items()}
        outputs = [(values[name], kind) for name, kind in kinds.items() if values[name]]
        with reserving([path for path, _ in outputs]):
            for name in values.keys() - kinds.keys():
                for path in _inputs(values[name], isinstance(marks[name], ArgumentInfo)):
                    require_no_output(path)
            require_writable(outputs, force, values.get("as_json", False))
            for name, group in groups.items():
                given = {field.name: values.pop(f"{name}__{field.name}") for field in fields(group)}
                values[name] = group(**given)
                if isinstance(values[name], Group):
                    values[name].check()
            command(**values)

    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def _option(name: str, group: Any, field: Any) -> inspect.Parameter:
    """A group's field as a parameter of the command."""
    optional, shared, *marks = get_args(field.type)
    option = copy(shared)
    option.default = field_flag(group, field.name)
    option.metavar = option.metavar or _METAVARS.get(get_args(optional)[0])
    option.rich_help_panel = option.rich_help_panel or group.__doc__.splitlines()[0].rstrip(".")
    return _keyword(f"{name}__{field.name}", Annotated[optional, option, *marks], None)


def _expanded(value: Any) -> Any:
    """`value` with ``~`` spelled out, which a shell leaves undone in quotes and after ``=``."""
    if isinstance(value, list):
        return list(map(_expanded, value))
    return value.expanduser() if isinstance(value, Path) else value


def _inputs(value: Any, is_argument: bool) -> list[Path]:
    """The files in a value. Text is a file if it names data or a device's profile."""
    if isinstance(value, str):
        is_file = (is_argument and value not in DATA_SETS) or is_path(value)
        return [Path(value).expanduser()] if is_file else []
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, Path)]
