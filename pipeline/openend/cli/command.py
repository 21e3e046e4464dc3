"""Commands whose help is grouped, and that drop no value of an option in silence."""

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from openend.cli.help import COMPLETION, EXAMPLES, PAGES
from openend.errors import InputError, warn

# These types check nothing. They have the shell complete the names of files.
FILE, DIRECTORY = click.Path(readable=False), click.Path(readable=False, path_type=Path)
_PAGE_OF = {name: page for group in PAGES.values() for name, page in group.items()}


def _write_unwrapped(formatter: click.HelpFormatter, lines: Iterable[str]) -> None:
    for line in lines:
        formatter.write(f"  {line}\n")


def _write_examples(formatter: click.HelpFormatter, examples: Iterable[str]) -> None:
    with formatter.section("Examples"):
        _write_unwrapped(formatter, (f"openend {example}" for example in examples))


class Group(click.Group):
    """The list of commands, under headings."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _PAGE_OF))
        for heading, group in PAGES.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), group[name].summary) for name in group])
        if others := [name for name in self.commands if name not in _PAGE_OF]:
            with formatter.section("Other commands"):
                formatter.write_dl([(name, self.commands[name].help or "") for name in others])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sentence, line = COMPLETION
        formatter.write_paragraph()
        formatter.write_text(sentence)
        _write_unwrapped(formatter, [line])
        _write_examples(formatter, EXAMPLES)


class Command(click.Command):
    """A command that warns if an option of one value gets several, of which click keeps the last.

    Scripts rely on that to override a setting. But two periods ask for both, and are refused.

    `groups` has, by heading, the names of the options that its help lists there.
    """

    def __init__(self, *args: Any, groups: Mapping[str, str] | None = None, **more: Any) -> None:
        super().__init__(*args, **more)
        self._groups = groups or {"Options": ""}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            max(each.opts, key=len).lstrip("-"): record
            for each in self.get_params(ctx)
            if isinstance(each, click.Option) and (record := each.get_help_record(ctx))
        }
        groups = [names.split() for names in self._groups.values()]
        groups[0] += [name for name in records if not any(name in group for group in groups)]
        for heading, names in zip(self._groups, groups, strict=True):
            if section := [records[name] for name in names if name in records]:
                with formatter.section(heading):
                    formatter.write_dl(section, col_max=24)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if page := _PAGE_OF.get(self.name or ""):
            _write_examples(formatter, page.examples)

    def _values(self, ctx: click.Context, args: list[str]) -> dict[str, list[str]]:
        """Return the values that each option of one value is given."""
        parameters, single = list(map(copy.copy, self.params)), []
        for each in parameters:
            if isinstance(each, click.Option) and not (each.multiple or each.is_flag):
                each.multiple = True
                single.append(each)
        parser = click.Command(self.name, params=parameters).make_parser(ctx)
        given, _, _ = parser.parse_args([*args])
        return {each.opts[0]: given[each.name] for each in single if each.name in given}

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for flag, values in self._values(ctx, args).items():
            if len(set(values)) == 1:
                continue
            problem = f"{flag} takes one value, and got {' and '.join(values)}"
            if flag == "--period":
                raise InputError(problem, "give one, or a multiple of both to remove both seasons")
            warn(f"{problem}; only the last counts")
        return super().parse_args(ctx, args)
