import numpy as np
import pytest
from scipy.signal import lfilter, welch

from wayside import Block, Gap, InputError, Stream
from wayside_agent.engine import Engine
from wayside_criteria.das.flatness import DasFlatness


def run(samples, rate_hz, size=None, kind="flatness", **settings):
    whole = Block(samples, rate_hz)
    size = size or len(whole)
    blocks = [whole.cut(start, start + size) for start in range(0, len(whole), size)]
    results = Engine(DasFlatness, settings, Stream(rate_hz, whole.channels)).run(blocks)
    return [result for result in results if result.kind == kind]


def by_the_paper(window, rate_hz, segment=256, band_hz=(120, 400)):
    frequencies_hz, density = welch(window.astype(float), rate_hz, nperseg=segment, axis=0)
    band = density[(frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])]
    share = band / band.sum(axis=0)
    return 2 ** (-(share * np.log2(share)).sum(axis=0) / np.log2(len(band))) - 1, 10 * np.log10(band.mean(axis=0))


def coloured(rows, channels, seed=0):
    white = np.random.default_rng(seed).standard_normal((rows, channels))
    return (lfilter([1], [1, -1.2, 0.7], white, axis=0) * np.logspace(0, 1.5, channels)).astype(np.float32)


@pytest.mark.parametrize(
    ("rate_hz", "segment", "band_hz", "step_s"),
    [
        (2500, 256, (120, 400), 1.0),
        (2500, 256, (120, 400), 0.3),
        (1024, 256, (120, 400), 1.5),
        (500, 128, (120, 400), 0.5),
        (1000, 250, (120, 400), 1.0),
        (1000, 101, (120, 400), 1.0),
        (1000, 64, (0, 100), 1.0),
        (1000, 1000, (2, 500), 1.0),
    ],
)
def test_the_plain_measure_is_welch_plus_the_formula(rate_hz, segment, band_hz, step_s):
    samples = coloured(4 * rate_hz, 7)
    results = run(samples, rate_hz, 333, whiten=False, segment=segment, band_hz=band_hz, step_s=step_s)
    assert [result.sample for result in results] == list(range(rate_hz - 1, len(samples), round(step_s * rate_hz)))
    for result in results:
        esf, power_db = by_the_paper(
            samples[result.sample + 1 - rate_hz : result.sample + 1], rate_hz, segment, band_hz
        )
        assert result.fields["esf"] == pytest.approx(esf, abs=1e-5)
        assert result.fields["power_db"] == pytest.approx(power_db, abs=1e-4)


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e9, 0), (1, 1e6)])
def test_neither_units_nor_an_offset_cost_precision(scale, offset):
    samples = coloured(2500, 5) * np.float32(scale) + np.float32(offset)
    [result] = run(samples, 2500, whiten=False)
    assert result.fields["esf"] == pytest.approx(by_the_paper(samples, 2500)[0], abs=1e-5)


def test_threads_and_many_channels_give_the_same():
    samples = coloured(1000, 2500)
    [result] = run(samples, 1000, whiten=False, threads=2)
    assert result.fields["esf"] == pytest.approx(by_the_paper(samples, 1000)[0], abs=1e-5)


def test_whitening_makes_coloured_silence_flat_and_keeps_a_tone():
    samples = coloured(30 * 2500, 8)
    samples[20 * 2500 :, 0] += 10 * np.sin(2 * np.pi * 200 * np.arange(10 * 2500) / 2500)
    plain, whitened = run(samples, 2500, whiten=False)[-1].fields, run(samples, 2500)[-1].fields
    assert plain["esf"][1:].max() < 0.97 < whitened["esf"][1:].min()
    assert np.abs(whitened["power_db"][1:]).max() < 1
    assert whitened["esf"][0] < 0.5


def test_a_train_at_the_start_is_unlearnt_and_drift_is_followed():
    samples = coloured(120 * 1000, 4)
    samples[:15_000] *= 30
    samples *= np.logspace(0, 6 / 20, len(samples), dtype=np.float32)[:, None]
    samples[110_000:] *= 10
    power_db = np.array([result.fields["power_db"] for result in run(samples, 1000)])
    assert np.abs(power_db[18:110]).max() < 3.5
    assert power_db[110:].min() > 19


def test_dead_channels_are_counted_and_never_nan():
    samples = coloured(2000, 5)
    samples[:, 1], samples[:, 2], samples[::500, 3] = 0, 7.3, np.nan
    fields = run(samples, 1000, whiten=False)[-1].fields
    assert fields["dead_channels"] == 3
    assert np.isfinite([fields["esf"], fields["power_db"]]).all()
    assert [state.fields["state"] for state in run(samples, 1000, kind="spectrum", whiten=False)] == ["degraded"]


def test_no_window_spans_a_gap():
    whole = Block(coloured(5000, 2), 1000)
    items = [whole.cut(0, 1700), Gap(1700, "unplugged"), whole.cut(2100, 5000)]
    results = Engine(DasFlatness, {"whiten": False}, Stream(1000, 2)).run(items)
    told = [(result.sample, result.fields.get("state")) for result in results]
    assert told == [(999, "ok"), (999, None), (1700, "unknown"), (3999, "ok"), (3999, None), (4999, None)]


def test_a_clipped_band_is_announced(caplog):
    run(coloured(500, 2), 500)
    assert "clipped to 250 Hz" in caplog.text


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"band_hz": [400, 120]}, "low < high"),
        ({"band_hz": [600, 900]}, "1000 Hz is too low"),
        ({"band_hz": [120, 121]}, "fewer than two bins"),
        ({"segment": 2048}, "fewer than one segment"),
        ({"window_s": 5}, "too short"),
    ],
)
def test_settings_that_cannot_work_name_the_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        run(coloured(2000, 2), 1000, **settings)
