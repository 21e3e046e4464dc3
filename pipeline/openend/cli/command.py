"""Commands whose help is grouped, and that drop no value of an option in silence."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from openend.cli.help import COMPLETION, EXAMPLES, PAGES
from openend.errors import InputError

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


def _refuse_a_second_value(option: click.Option) -> None:
    """Have an option of one value collect all that it is given. click would keep only the last."""
    callback = option.callback

    def only_value(context: click.Context, _: click.Parameter, values: tuple[Any, ...]) -> Any:
        if len(set(values)) > 1:
            given = " and ".join(map(str, values))
            raise InputError(f"{option.opts[0]} takes one value, and got {given}", "give one")
        value = values[0] if values else None
        return callback(context, option, value) if callback else value

    option.multiple, option.callback = True, only_value
    option.default = (option.default,) if isinstance(option.default, str | int | float) else ()


class Command(click.Command):
    """A command whose options take one value each, unless they are made for several.

    `groups` has, by heading, the names of the options that its help lists there.
    """

    def __init__(self, *args: Any, groups: Mapping[str, str] | None = None, **more: Any) -> None:
        super().__init__(*args, **more)
        self._groups = groups or {"Options": ""}
        for option in self.params:
            if isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                _refuse_a_second_value(option)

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
