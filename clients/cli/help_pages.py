"""`--help` as plain text under headings. Typer's own tables cut flags short on a narrow terminal."""

import inspect
import textwrap
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

_FLAG_WIDTH, _COMMAND_WIDTH = 26, 13  # Where the text starts. A longer name gets a line of its own.

_Row = tuple[str, str, str]
"""A heading, a name and its text."""


class CommandHelp(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer has no flag whose value may be left out, so `--audio` is given one."""
        bare = [
            each == "--audio" and after.startswith("-")
            for each, after in zip(args, [*args[1:], "-"], strict=False)
        ]
        return super().parse_args(
            ctx, [f"{each}=auto" if is_bare else each for each, is_bare in zip(args, bare, strict=True)]
        )

    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        usage = "".join(f" {each.metavar}" if each.required else f" [{each.metavar}]" for each in arguments)
        flags = [each for each in self.get_params(ctx) if each not in arguments]
        _write(self, ctx, formatter, f"[OPTIONS]{usage}", map(_row, arguments + flags), _FLAG_WIDTH)


class GroupHelp(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        rows = [(_heading(each), name, _paragraphs(each)[0]) for name, each in self.commands.items()]
        _write(
            self,
            ctx,
            formatter,
            "COMMAND [OPTIONS]",
            [*rows, *map(_row, self.get_params(ctx))],
            _COMMAND_WIDTH,
        )


def with_default(text: str, default: object) -> str:
    if default in (None, "", ()) or isinstance(default, bool):
        return text
    return f"{text} Default: {f'{default:.12g}' if isinstance(default, float) else default}."


def _write(
    command: Any, context: Any, formatter: Any, usage: str, rows: Iterable[_Row], name_width: int
) -> None:
    def fill(text: str, first: str = "", indent: int = 0) -> str:
        return textwrap.fill(
            text,
            formatter.width,
            initial_indent=first,
            subsequent_indent=" " * indent,
            break_on_hyphens=False,
        )

    sections: dict[str, list[str]] = {}
    for heading, name, text in rows:
        lines, first = sections.setdefault(heading, [f"{heading}:"]), f"  {name}  "
        if len(first) > name_width:
            lines.append(first.rstrip())
            first = ""
        lines.append(fill(text, first.ljust(name_width), name_width))
    parts = [*map(fill, _paragraphs(command)), *map("\n".join, sections.values())]
    formatter.write_usage(context.command_path, usage)
    formatter.write("".join(f"\n{part}\n" for part in parts))


def _paragraphs(command: Any) -> list[str]:
    return inspect.cleandoc(command.help).split("\n\n")


def _heading(item: Any, otherwise: str = "Commands") -> str:
    heading = getattr(item, "rich_help_panel", None)
    return heading if isinstance(heading, str) else otherwise


def _row(parameter: Any) -> _Row:
    # An old Typer on a new Click loses an argument's help.
    text = with_default(parameter.help or "", parameter.default)
    if parameter.param_type_name == "argument":
        return "Arguments", parameter.metavar, text
    name = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.required:
        text += " Required."
    if parameter.envvar:
        text += f" Or set {parameter.envvar}."
    return _heading(parameter, "Options"), name if parameter.is_flag else f"{name} {parameter.metavar}", text
