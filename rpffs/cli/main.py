"""The `rpffs` command: finds the subcommand, and turns every failure into one line."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from rpffs.common.text import printable
from rpffs.daemon import logs
from rpffs.errors import Error, SetupError, UsageError, as_setup_error
from rpffs.limits import MIB
from rpffs.options import unknown_name
from rpffs.runtime.problems import log

COMMANDS = (
    "mount", "unmount", "status", "info", "check", "export", "preview", "warm", "cache",
    "demo", "doctor", "setup", "install", "uninstall",
)  # fmt: skip
_USING_NUMPY = ("mount", "info", "check", "export", "preview", "warm", "demo")
_NUMPY_BYTES = 88 * MIB


class _LazyGroup(click.Group):
    """Imports only the command that is run, since start-up time matters."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return load_command(cmd_name) if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            raise unknown_name("command", args[0], COMMANDS)
        if args[0] in _USING_NUMPY:
            from rpffs.runtime.allocator import require_memory  # A Python may lack ctypes.

            require_memory(_NUMPY_BYTES)  # It may crash if memory runs out while it loads.
        return super().resolve_command(ctx, args)


def load_command(module: str) -> click.Command:
    command: click.Command = importlib.import_module(f"rpffs.cli.{module}").command
    return command


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        from rpffs.cli.versions import describe_versions

        click.echo(describe_versions())
        context.exit()


@click.group(
    "rpffs",
    cls=_LazyGroup,
    epilog="\b\nExample:\n  rpffs mount /media/cdrom ~/maps",
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the versions of rpffs, libfuse and OpenJPEG.",
)
def group() -> None:
    """Show discs of CADRG, CIB and ECRG maps as plain GeoTIFF and JSON files.

    `rpffs SOURCE MOUNTPOINT` means `rpffs mount SOURCE MOUNTPOINT`.
    """


def main() -> NoReturn:
    arguments = sys.argv[1:]
    if _names_a_source(arguments):
        run(load_command("helper"), arguments, mounting=True)
    run(group, arguments, mounting=arguments[:1] == ["mount"])


def _names_a_source(arguments: Sequence[str]) -> bool:
    """Whether the command was left out, as mount.fuse3 does, rather than misspelt."""
    if len(arguments) < 2 or arguments[0] in COMMANDS:
        return False
    return arguments[0].startswith("-o") or "/" in arguments[0] or os.path.lexists(arguments[0])


def run(command: click.Command, arguments: Sequence[str], *, mounting: bool) -> NoReturn:
    """Run `command` and exit. When `mounting`, the exit status is the one mount(8) expects."""
    # We do no linear algebra, and OpenBLAS would start a thread per core as numpy loads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    _prepare_streams()
    logs.to_stderr()
    misuse, lack, failure = (1, 2, 32) if mounting else (2, 1, 1)
    try:
        status = _invoke(command, list(arguments))
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = misuse
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "rpffs"
        message = " ".join(error.format_message().split())
        status = _complain(f"{message} (see `{where} --help`)", misuse)
    except click.ClickException as error:
        status = _complain(error.format_message(), error.exit_code)
    except UsageError as error:
        status = _complain(str(error), misuse)
    except SetupError as error:
        status = _complain(str(error), lack)
    except Error as error:
        status = _complain(str(error), failure)
    except (KeyboardInterrupt, click.Abort):
        status = _complain("interrupted", 128 + signal.SIGINT)
    except BrokenPipeError:
        status = _complain("the output was closed early", 128 + signal.SIGPIPE)
    except (MemoryError, ImportError, BlockingIOError) as error:
        status = _complain(str(as_setup_error(error)), lack)
    except OSError as error:
        status = _complain(_describe(error), failure)
    sys.exit(status)


def _prepare_streams() -> None:
    # The next file or socket to be opened would take a closed stream's number, and its output.
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
    sys.stdout = sys.stdout or os.fdopen(1, "w", closefd=False)
    sys.stderr = sys.stderr or os.fdopen(2, "w", closefd=False)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # For names beyond the locale.


def _describe(error: OSError) -> str:
    if error.filename:
        return f"{error.filename}: {error.strerror or error}"
    if isinstance(error, FileNotFoundError):
        try:
            os.getcwd()
        except FileNotFoundError:
            return "the current folder was removed or unmounted; change to another"
    return str(error.strerror or error)


def _invoke(command: click.Command, arguments: list[str]) -> int:
    """What `command.main` does, less its own handling of errors."""
    if instruction := os.environ.get("_RPFFS_COMPLETE"):
        from click.shell_completion import shell_complete

        return shell_complete(group, {}, "rpffs", "_RPFFS_COMPLETE", instruction)
    try:
        with command.make_context(
            "rpffs", arguments, help_option_names=["-h", "--help"], max_content_width=100
        ) as context:
            command.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except SystemExit as stop:
        if not isinstance(stop.code, int):
            raise
        return stop.code
    return 0


def _complain(message: str, status: int) -> int:
    try:
        sys.stdout.flush()
    except OSError:
        # Or Python would try again on its way out, and report that too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    log.error("%s", printable(message))
    return status
