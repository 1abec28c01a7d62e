"""Runs every benchmark or every study, each in a process of its own: `python -m benchmarks bench|study [NAME]...`."""

import importlib
import pkgutil
import subprocess
import sys

import benchmarks
from benchmarks import measure


def main() -> int:
    kind, *wanted = sys.argv[1:]
    if kind == "one":
        sys.argv[1:] = []
        module = importlib.import_module(f"benchmarks.{wanted[0]}")
        (module if hasattr(module, "main") else importlib.import_module(f"{module.__name__}.__main__")).main()
        return bool(measure.missed)
    names = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if module.name.startswith(kind)]
    chosen = [name for name in names if not wanted or any(word in name for word in wanted)]
    if not chosen:
        sys.exit(f"Nothing matches. Choose from: {', '.join(names)}")
    failed = []
    for name in chosen:
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, "-m", "benchmarks", "one", name], check=False).returncode:
            failed.append(name)
    print(f"\nMissed a target, or failed: {', '.join(failed)}" if failed else "\nEvery target is met.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
