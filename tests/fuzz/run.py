"""Fuzzes the parsers under atheris, one at a time: `python -m tests.fuzz.run [TARGET...]`.

build/fuzz/TARGET keeps the corpus, the log, and each input that was a finding.
"""

import argparse
import logging
import re
import subprocess
import sys

from tests import needs
from tests.fuzz.targets import TARGETS

INPUT_SECONDS = 10
MEMORY_MB = 1024


def fuzz(name, seconds):
    """Whether the target came through without a finding."""
    folder = needs.PROJECT / "build" / "fuzz" / name
    corpus, log = folder / "corpus", folder / "log"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    longest = max(path.stat().st_size for path in corpus.glob("seed-*"))
    flags = [
        f"-max_total_time={seconds}",
        f"-timeout={INPUT_SECONDS}",
        f"-rss_limit_mb={MEMORY_MB}",
        f"-max_len={longest + 4096}",
        f"-artifact_prefix={folder}/",
        "-print_final_stats=1",
    ]
    with log.open("wb") as output:
        command = [sys.executable, "-m", "tests.fuzz.engine", name, *flags, corpus]
        status = subprocess.call(command, cwd=needs.PROJECT, stdout=output, stderr=output)
    text = log.read_text(errors="replace")
    if status == 0:
        runs, taken = re.findall(r"Done (\d+) runs in (\d+) second", text)[-1]
        print(f"{name}: no finding in {int(runs):,} runs and {taken} s", flush=True)
    else:
        print(f"{name}: FAILED; see {log}", flush=True)
        for path in re.findall(r"Test unit written to (.+)", text):
            print(f"  to repeat it: python -m tests.fuzz.engine {name} {path}", flush=True)
    return status == 0


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz.run", description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="for each target (600)")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no target is named {min(unknown)}; use {', '.join(TARGETS)}")
    logging.disable()  # Making the seeds reads odd frames.
    results = [fuzz(name, arguments.seconds) for name in arguments.targets or TARGETS]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
