"""Each compiled loop beside the plain way, on every layout that an array can have."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import welch

from wayside_criteria.barrier._part_sums import compiled_product
from wayside_criteria.das.spectra import BandWelch, bins_of

LAYOUTS = {
    "rows": lambda samples: samples,
    "columns": np.asfortranarray,
    "part of a wider array": lambda samples: np.pad(samples, ((0, 0), (3, 2)), constant_values=np.nan)[:, 3:-2],
    "backwards": lambda samples: samples[::-1].copy()[::-1],
    "float64": lambda samples: samples.astype(float),
}


def both_ways(samples, segment, threads=1):
    bins = bins_of((60, 400), segment, 1000)
    plain = welch(samples.astype(float), 1000, nperseg=segment, axis=0)[1][bins]
    return BandWelch(bins, segment, len(samples), 1000, threads)(samples), plain


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("segment", "channels", "threads"), [(48, 1, 2), (48, 64, 1), (50, 77, 1), (50, 131, 3)])
def test_band_power_is_welch(layout, segment, channels, threads):
    samples = np.random.default_rng(0).standard_normal((5 * segment, channels), np.float32)
    np.testing.assert_allclose(*both_ways(LAYOUTS[layout](samples), segment, threads), rtol=2e-5)


def test_a_window_that_is_too_short_is_refused_and_not_read_beyond_its_end():
    with pytest.raises(ValueError, match="240 samples or more"):
        BandWelch(bins_of((60, 400), 48, 1000), 48, 240, 1000)(np.zeros((239, 64), np.float32))


def test_without_llvmlite_the_spectra_are_the_same(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "wayside._band_power", None)
    np.testing.assert_allclose(*both_ways(np.random.default_rng(0).random((240, 40), np.float32), 48), rtol=2e-5)
    assert "llvmlite cannot be used" in caplog.text


@pytest.mark.parametrize("receivers", [32, 45, 100])
def test_the_barriers_product_is_numpys(receivers):
    rng = np.random.default_rng(0)
    rows, samples = rng.random((4, 4, 32), np.float32), rng.random((3, 4, 32, 2 * receivers), np.float32)[..., ::2]
    np.testing.assert_allclose(compiled_product(rows, receivers)(samples), rows @ samples, rtol=1e-5)


_CONFINED = """
import sys
from pathlib import Path
import numpy as np
from wayside_agent import sandbox
from wayside_criteria.das.spectra import BandWelch, bins_of
sandbox.limit_resources(1024)
sandbox.confine(sandbox.library_paths(), Path(sys.argv[1]), 1)
density = BandWelch(bins_of((60, 400), 48, 1000), 48, 240, 1000)(np.sin(np.arange(240, dtype="f4"))[:, None])
print("wayside._band_power" in sys.modules, density.argmax())
"""


def test_a_loop_is_compiled_and_run_inside_the_sandbox(tmp_path):
    done = subprocess.run([sys.executable, "-c", _CONFINED, tmp_path], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True 5\n", "")
