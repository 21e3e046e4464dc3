"""A command that drops no value of an option in silence."""

import copy

import click

from openend.errors import InputError, warn


class Command(click.Command):
    """A command that warns if an option of one value gets several, of which click keeps the last.

    Scripts rely on that to override a setting. But two periods ask for both, and are refused.
    """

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
