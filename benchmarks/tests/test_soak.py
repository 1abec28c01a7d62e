import subprocess
import sys

import pytest

from tests.boxes import ROOT


@pytest.mark.timeout(600)
def test_a_short_soak_loses_nothing():
    command = [sys.executable, "-m", "benchmarks.soak", "--faults", "24", "--swaps", "0", "--seed", "2"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("met ") == 6
