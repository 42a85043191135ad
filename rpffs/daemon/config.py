"""A service's TOML file. Later releases must read every file that this one reads."""

import codecs
import json
import os
import tomllib
from typing import NamedTuple

from rpffs.errors import UsageError, blaming
from rpffs.limits import MIB
from rpffs.options import OPTION_TABLE, make_options, unknown_name

_KEYS = ("sources", "mountpoint", "options")
_FOLDER_OPTIONS = {name for name, option in OPTION_TABLE.items() if option["syntax"] == "DIR"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Config(NamedTuple):
    sources: list[str]
    mountpoint: str
    settings: dict[str, object]


def read_config(file: str) -> Config:
    with blaming(file):
        document = _load(file)
        for key in document:
            if key in OPTION_TABLE:
                raise UsageError(f"key '{key}' belongs below the line [options]")
            if key not in _KEYS:
                raise unknown_name("key", key, _KEYS)
        settings = _settings(document.get("options", {}))
        for key in ("sources", "mountpoint"):
            if key not in document:
                raise UsageError(f"key '{key}' is missing")
        sources = document["sources"]
        if not isinstance(sources, list) or not sources:
            raise UsageError("key 'sources' must be a list of paths, such as [\"/srv/charts\"]")
        return Config(
            [_path("sources", source) for source in sources],
            _path("mountpoint", document["mountpoint"]),
            settings,
        )


def config_text(config: Config) -> str:
    """The TOML text that `read_config` would read as `config`. Its settings are `-o` options."""
    lines = [
        "# After a change, restart the service.",
        f"sources = [{', '.join(map(_toml, config.sources))}]",
        f"mountpoint = {_toml(config.mountpoint)}",
        "",
        "# The options of `rpffs mount -o`; see `man rpffs-mount`.",
        "[options]",
    ]
    for name, value in config.settings.items():
        if name in _FOLDER_OPTIONS:
            value = os.path.abspath(os.path.expanduser(str(value)))
        lines.append(f"{name} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    """Format a string or boolean as TOML, which spells them as JSON does, except for DEL."""
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    try:
        text.encode()
    except UnicodeEncodeError:
        cause = "a configuration holds only UTF-8; rename this, or name a link to it"
        raise UsageError(cause, file=str(value)) from None
    return text


def _load(file: str) -> dict[str, object]:
    try:
        with open(file, "rb") as stream:
            raw = stream.read(MIB + 1)
    except OSError as error:
        raise UsageError(f"cannot read this configuration: {error.strerror}") from None
    if len(raw) > MIB:
        raise UsageError("too large to be a configuration")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        return tomllib.loads(raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"not valid TOML: {error}") from None


def _settings(table: object) -> dict[str, object]:
    if not isinstance(table, dict):
        raise UsageError("key 'options' must be a table: write [options], then one option a line")
    for key in ("sources", "mountpoint"):
        if key in table:
            raise UsageError(f"key '{key}' belongs above the line [options]")
    for key in _FOLDER_OPTIONS & table.keys():
        table[key] = _path(key, table[key])
    make_options(table)  # Checked here, where a mistake can be blamed on the file.
    return table


def _path(key: str, value: object) -> str:
    """Check a path from the file, and expand `~`. A relative path is refused, since a service has
    no meaningful current folder."""
    if isinstance(value, str) and "\0" not in value:
        path = os.path.expanduser(value)
        if os.path.isabs(path):
            return path
    shown = repr(value) if isinstance(value, str) else f"a value of type {type(value).__name__}"
    raise UsageError(f"key '{key}' cannot be {shown}: give a path that starts with / or ~/")
