"""What several commands share: the `-o` option, and their paths."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from rpffs.common.paths import is_within
from rpffs.errors import UsageError
from rpffs.options import OPTION_TABLE, Options, make_options, split_options

_Function = TypeVar("_Function", bound=Callable[..., Any])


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


def option_rows() -> list[tuple[str, str]]:
    """Each option as it is written, with its meaning."""
    return [
        (f"{name}={option['syntax']}" if option["syntax"] else name, option["meaning"])
        for name, option in OPTION_TABLE.items()
    ]


class OptionList(click.Option):
    """An `-o` whose help is the option table."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        rows = option_rows()
        width = max(len(syntax) for syntax, _ in rows)
        table = "\n".join(f"{syntax:{width}} {meaning}" for syntax, meaning in rows)
        return f"-o {self.metavar}", f"{self.help}\n\n\b\n{table}"


def _option_list(
    callback: Callable[[click.Context, click.Parameter, tuple[str, ...]], Options] | None,
) -> Callable[[_Function], _Function]:
    return click.option(
        "-o",
        "options",
        cls=OptionList,
        multiple=True,
        metavar="OPT,...",
        callback=callback,
        help="Options, separated by commas:",
    )


def options_argument(function: _Function) -> _Function:
    """Add `-o`, which reaches the command as `options: Options`."""
    return _option_list(lambda _context, _option, texts: make_options(split_options(texts)))(
        function
    )


def option_texts_argument(function: _Function) -> _Function:
    """Add `-o`, which reaches the command unparsed, as `options: tuple[str, ...]`."""
    return _option_list(None)(function)
