"""The layout of ``--help``: the options by purpose, the common ones first, and then examples."""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup

COMMON = "Common options"


class _WithExamples:
    """For a command whose docstring ends with ``Examples:`` and one command line on each line."""

    help: str | None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        text, _, examples = inspect.cleandoc(self.help or "").partition("\n\nExamples:\n")
        self.help, self.examples = text, [line.strip() for line in examples.splitlines()]

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """List the examples, each on one line so that it can be copied."""
        if self.examples:
            with formatter.section("Examples"):
                formatter.write("".join(f"  {line}\n" for line in self.examples))


class Group(_WithExamples, TyperGroup):
    """A command that has subcommands."""


class Command(_WithExamples, TyperCommand):
    """A command whose options are sorted by purpose."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List each option under its `rich_help_panel`."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], COMMON: []}
        for parameter in self.get_params(ctx):
            title = "Arguments" if parameter.param_type_name == "argument" else COMMON
            if record := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or title
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=24)
