"""Runs `rpffs info` and `rpffs check` in this process, and as a user does."""

import json
import os
import pty
import subprocess
import sys

from click.testing import CliRunner

from rpffs.cli import check, info


def invoke(command, *arguments):
    return CliRunner().invoke(command.command, [*map(str, arguments)], catch_exceptions=False)


def summary(source):
    return json.loads(invoke(info, source, "--json").stdout)


def findings(*arguments):
    result = invoke(check, *arguments, "--json")
    report = json.loads(result.stdout)
    is_sound = all(finding["severity"] == "note" for finding in report["findings"])
    assert (result.exit_code, report["sound"]) == (0 if is_sound else 1, is_sound)
    return report["findings"]


def _command(arguments):
    return [sys.executable, "-m", "rpffs", *map(str, arguments)]


def piped(*arguments):
    return subprocess.run(_command(arguments), capture_output=True, text=True, timeout=60)


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "200"}
    with subprocess.Popen(_command(arguments), stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        output = b""
        try:
            while piece := os.read(ours, 65536):
                output += piece
        except OSError:  # A terminal ends with EIO.
            pass
        os.close(ours)
    return output.decode()
