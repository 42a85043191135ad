"""Man pages, written from the commands' own help so that they cannot go stale."""

import inspect
from collections.abc import Iterator

import click

from rpffs.cli import helper
from rpffs.cli.common import ListingCommand, option_sections
from rpffs.cli.main import COMMANDS, group, load_command
from rpffs.version import VERSION


def man_pages() -> dict[str, str]:
    """The text of each page, by its file name."""
    commands = {name: load_command(name) for name in COMMANDS}
    listing = [".SH COMMANDS"]
    for name, command in commands.items():
        listing += _item(f"rpffs-{name}(1)", _summary(command))
    pages = {
        "rpffs.1": _page("rpffs", 1, "rpffs", group, listing),
        "mount.rpffs.8": _page("mount.rpffs", 8, "mount.rpffs", helper.command, []),
    }
    pages["mount.fuse.rpffs.8"] = pages["mount.rpffs.8"]
    for name, command in commands.items():
        pages[f"rpffs-{name}.1"] = _page(f"rpffs-{name}", 1, f"rpffs {name}", command, [])
    return pages


def _page(title: str, section: int, call: str, command: click.Command, extra: list[str]) -> str:
    context = click.Context(command, info_name=call)
    others = [page for page in ("rpffs(1)", "mount.rpffs(8)") if page != f"{title}({section})"]
    lines = [
        f'.TH "{title.upper()}" {section} "" "rpffs {VERSION}"',
        ".nh",
        ".ad l",
        ".SH NAME",
        f"{title} \\- {_escape(_summary(command).rstrip('.'))}",
        ".SH SYNOPSIS",
        f".B {call}",
        _escape(" ".join(command.collect_usage_pieces(context))),
        ".SH DESCRIPTION",
        *_paragraphs(command.help or ""),
        *extra,
        ".SH OPTIONS",
        *_options(command, context),
        ".SH EXAMPLES",
        *_paragraphs(command.epilog or ""),
        ".SH SEE ALSO",
        ", ".join(others),
    ]
    return "\n".join(lines) + "\n"


def _summary(command: click.Command) -> str:
    return command.get_short_help_str(limit=200)


def _options(command: click.Command, context: click.Context) -> Iterator[str]:
    for parameter in command.get_params(context):
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context)):
            yield from _item(*record)
    for title, rows in option_sections().items() if isinstance(command, ListingCommand) else ():
        yield f".SS {_escape(title)}"
        for syntax, meaning in rows:
            yield from _item(syntax, meaning)


def _item(term: str, meaning: str) -> list[str]:
    return [".TP", f"\\fB{_escape(term)}\\fR", _escape(" ".join(meaning.split()))]


def _paragraphs(text: str) -> Iterator[str]:
    for index, paragraph in enumerate(inspect.cleandoc(text).split("\n\n")):
        if index:
            yield ".PP"
        lines = paragraph.splitlines()
        if lines[:1] == ["\b"]:  # How click marks a paragraph that is not to be wrapped.
            kept = [line for line in lines[1:] if line not in ("Example:", "Examples:")]
            yield from (".nf", *map(_escape, kept), ".fi")
        else:
            yield _escape(" ".join(paragraph.split()))


_SPECIAL = {"\\": "\\e", "-": "\\-", "'": "\\(aq", "`": "\\(ga", "~": "\\(ti", "\b": ""}


def _escape(text: str) -> str:
    escaped = "".join(
        _SPECIAL.get(char, char) if char.isascii() else f"\\[u{ord(char):04X}]" for char in text
    )
    return "\\&" + escaped if escaped.startswith(".") else escaped
