"""Benchmarks and studies. Run one with `python -m benchmarks.NAME`."""

import os

# Both sides of every comparison get one thread. This must be set before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
