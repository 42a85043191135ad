"""What several commands share: the `-o` option, and their paths."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from rpffs.common.paths import is_within
from rpffs.errors import UsageError
from rpffs.options import OPTION_TABLE, Options, make_options, split_options

_Function = TypeVar("_Function", bound=Callable[..., Any])

_WIDEST_SYNTAX = 22


class UntouchedPath(click.Path):
    """Completes like a path, but spares it click's `stat`, which hangs on a stuck mount."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":  # An unset shell variable must not stand for the current folder.
            self.fail("an empty path names nothing.", param, ctx)
        return self.coerce_path_result(value)


def sources_before(last: str) -> Callable[[_Function], _Function]:
    """Add SOURCE... before the argument `last`. Given one path, click would blame the sources."""

    def require(
        context: click.Context, _: click.Parameter, paths: tuple[str, ...]
    ) -> tuple[str, ...]:
        if not paths and not context.resilient_parsing:
            raise click.UsageError(f"Missing {last}, which follows the SOURCE.")
        return paths

    return click.argument(
        "sources", metavar="SOURCE...", nargs=-1, type=UntouchedPath(), callback=require
    )


def no_frames(sources: Sequence[str]) -> UsageError:
    """A mount is easily mistaken for its source."""
    from rpffs.daemon import table

    for source in sources:
        for mount in table.mounts():
            if mount.is_rpffs and is_within(table.resolve(source), mount.point):
                cause = f"is an rpffs mount, which holds no frame; name its source, {mount.source}"
                return UsageError(cause, file=source)
    return UsageError("holds no frame to draw; try `rpffs info`", file=", ".join(sources))


class ListingCommand(click.Command):
    """Its help lists every option that `-o` takes."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        for parameter in self.params:
            if isinstance(parameter, click.Option) and parameter.name == "options":
                parameter.help = "Options, separated by commas. They are listed below."

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_options(ctx, formatter)
        for title, rows in option_sections().items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=_WIDEST_SYNTAX)


def option_sections() -> dict[str, list[tuple[str, str]]]:
    """Each option as it is written, with its meaning, under the title of its kind."""
    sections: dict[str, list[tuple[str, str]]] = {}
    for name, option in OPTION_TABLE.items():
        syntax = f"{name}={option['syntax']}" if option["syntax"] else name
        sections.setdefault(option["section"], []).append((syntax, option["meaning"]))
    return sections


def _option_list(
    callback: Callable[[click.Context, click.Parameter, tuple[str, ...]], Options] | None,
) -> Callable[[_Function], _Function]:
    return click.option(
        "-o",
        "options",
        multiple=True,
        metavar="OPT,...",
        callback=callback,
        help="The mount's options, separated by commas. The help of `rpffs mount` lists them.",
    )


def options_argument(function: _Function) -> _Function:
    """Add `-o`, which reaches the command as `options: Options`."""
    return _option_list(lambda _context, _option, texts: make_options(split_options(texts)))(
        function
    )


def option_texts_argument(function: _Function) -> _Function:
    """Add `-o`, which reaches the command unparsed, as `options: tuple[str, ...]`."""
    return _option_list(None)(function)
