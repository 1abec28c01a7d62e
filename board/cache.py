"""What has been built is kept under a name that follows from its recipe."""

import hashlib
import os
import shutil
import subprocess
from pathlib import Path

CACHE = Path(os.environ.get("WAYSIDE_BOARD_CACHE") or Path.home() / ".cache/wayside-board")


def cached(name, recipe, build):
    """The folder that `build(folder)` filled, now or on an earlier run with the same recipe."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    if not (folder / "complete").exists():
        print(f"Building {name}...", flush=True)
        for stale in CACHE.glob(f"{name}-*"):
            shutil.rmtree(stale)
        folder.mkdir(parents=True)
        build(folder)
        (folder / "complete").touch()
    return folder


def run(*command, **options):
    """Its output. A failure shows the end of that."""
    done = subprocess.run([*map(str, command)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stdout[-4000:]}")
    return done.stdout
