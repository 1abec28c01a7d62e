"""In Chromium: time in which a box was not heard, and a supervisor that is not well."""

import os
import time

import pytest
from playwright.sync_api import expect

from tests.supervisor.console.browser import chromium, tab
from tests.supervisor.rig import Rig, series
from wayside.protocol import topics

GEOMETRY = {"receivers": 32, "pitch_m": 0.25, "span_m": 14, "side_offset": 2}
HATCHED_ROWS = """canvas => {
    const { data, width, height } = canvas.getContext("2d").getImageData(100, 10, 200, canvas.height - 40);
    const shades = (row) => new Set(new Uint32Array(data.buffer, 4 * row * width, width)).size;
    return Array.from({ length: height }, (_, row) => shades(row)).filter((count) => count > 1).length / height;
}"""


@pytest.fixture
def page(tmp_path, mosquitto):
    clock = [time.time_ns() - 1000 * 10**9]
    with Rig(tmp_path, mosquitto, now_ns=lambda: clock[0]) as rig, chromium() as browser, tab(browser, rig.url) as page:
        box, times_ns = rig.box(), [clock[0] + second * 10**9 for second in range(0, 601, 2)]
        box.event("occupancy", state="clear")
        box.event("barrier", channel=None, state="clear", **GEOMETRY)
        box.event("fibre", channel=None, state="ok")
        clock[0] = times_ns[-1]
        row = {"from_m": 0.0, "to_m": 2000.0, "step_s": 2.0, "levels": "0000000000000080", "rms_mv": 990.0}
        columns = {name: [value] * len(times_ns) for name, value in row.items()}
        box.send(topics.SERIES, [series(kind, times_ns, **columns) for kind in ("waterfall", "level")])
        box.status(online=False)
        clock[0] += 120 * 10**9
        page.rig, page.stopped_ms = rig, times_ns[-1] // 10**6
        page.goto(f"/#token={rig.token}")
        expect(page.locator("nav")).to_be_visible()
        yield page
        assert page.errors == []


def test_each_sensor_is_unknown_after_its_box_stopped_and_known_before(page):
    shown = {"barrier/b1": ".card > header .badge", "fibre/b1": ".card > header .badge", "circuit/b1/0": ".tile b"}
    for (address, selector), before in zip(shown.items(), ("Clear", "Watching", "Clear"), strict=True):
        page.goto(f"/#/{address}?at={page.stopped_ms - 30_000}")
        expect(page.locator(selector).first).to_have_text(before)
        page.goto(f"/#/{address}?at={page.stopped_ms + 30_000}")
        expect(page.locator(selector).first).to_have_text("Unknown")
        page.wait_for_timeout(500)
    page.goto("/#/barrier/b1")
    page.get_by_role("link", name="Earlier").click()
    expect(page.get_by_text("around")).to_be_visible()
    expect(page.locator(".card > header .badge").first).to_have_text("Unknown")


def test_the_waterfall_hatches_an_outage_and_leaves_silence_plain(page):
    for after_s, share in ((-200, 0), (0, 0.5)):
        page.goto(f"/#/fibre/b1?at={page.stopped_ms + 1000 * after_s}")
        expect(page.locator(".card > header .badge").first).to_have_text("Watching")
        assert page.locator("canvas").evaluate(HATCHED_ROWS) == pytest.approx(share, abs=0.05)
        page.goto("/#/fleet")
        expect(page.locator("canvas")).to_have_count(0)


def test_a_damaged_store_is_a_banner_on_every_page(page):
    path = page.rig.config.state_dir / "series.db"
    page.rig.stop()
    with path.open("r+b") as file:
        file.seek(-4096, os.SEEK_END)
        file.write(bytes(4096))
    page.rig.start()
    expect(page.locator("header [role=alert]")).to_contain_text("series.db: the file is damaged")
    page.wait_for_timeout(3000)
    page.errors.clear()  # The browser logs each call that the restart refused.
