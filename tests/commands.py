"""Running `wayside` as a user does."""

import json
import os
import subprocess
import sys

WAYSIDE = [sys.executable, "-m", "wayside"]


def wayside(*arguments, env=None, cwd=None, timeout=240):
    """The finished process, with its output as text."""
    return subprocess.run(
        [*WAYSIDE, *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        cwd=cwd,
        timeout=timeout,
    )


def analyse(*arguments):
    """The records that `wayside analyse` prints."""
    done = wayside("analyse", *arguments, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]
