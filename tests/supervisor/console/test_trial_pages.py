"""The trial's pages in real Chromium, on a real supervisor and broker."""

import time

import pytest
import tomli_w
from playwright.sync_api import expect

from tests.servers import Mosquitto, wait_until
from tests.supervisor.console.browser import chromium, tab
from tests.supervisor.rig import Rig, series
from tests.supervisor.trial.trial_desk import BLIND, LIVE, in_order, layout, lossy, ns, occupation, start
from wayside.protocol import topics, wire

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial")
    (folder / "site.toml").write_text(tomli_w.dumps(layout(MARKUP, "T2")))
    with Mosquitto(folder / "mosquitto") as broker, Rig(folder, broker, layout=folder / "site.toml") as rig:
        box, shift_ns = rig.box("b1"), time.time_ns() - ns(400)
        running = wire.CriterionStatus(name="detector", version="1.0.0", source="in", state="running")
        box.status(interval_s=3600, criteria=[running])
        trains = [*lossy(100, LIVE), *lossy(200, LIVE, BLIND), *occupation(300, channel=1)]
        for _, table in in_order([*start(0, LIVE, BLIND), *trains]):
            tags = {name: value for name, value in table.key._asdict().items() if name not in ("box", "kind")}
            box.send(topics.EVENTS, [series(table.key.kind, [table.times_ns[0] + shift_ns], **tags, **table.fields)])
        times_ns = [ns(second) + shift_ns for second in range(300)]
        box.send(topics.SERIES, [series("swing", times_ns, criterion="detector", source="in", value=[1.0, 2.0] * 150)])
        wait_until(lambda: len(rig.http.get("/api/passages").json()) == 3, "the passages")
        with chromium() as browser, tab(browser, rig.url) as page:
            page.goto(f"/login?code={rig.supervisor.users.new_login_code('admin')}")
            page.rig = rig
            yield page


def test_a_count_of_the_comparison_leads_to_its_passages(page):
    page.get_by_role("link", name="Trial").click()
    comparison = page.locator(".card", has_text="detector 2.0.0 (shadow) beside")
    comparison.locator("tr", has_text=MARKUP).locator("[data-label='Incumbent only'] a").click()
    expect(page.get_by_text("Incumbent only: detector 2.0.0")).to_be_visible()
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(page.locator("tbody tr")).to_contain_text(MARKUP)
    assert page.errors == []


def test_one_key_gives_a_verdict_and_brings_the_next_passage(page):
    page.goto("/#/review")
    expect(page.get_by_text("Witnesses disagree")).to_be_visible()
    page.keyboard.press("n")
    page.keyboard.type("rust, for sure")
    page.keyboard.press("Enter")
    page.keyboard.press("r")
    expect(page.get_by_text("1 passage to review, with 0 disagreements")).to_be_visible()
    expect(page.locator("tr", has_text="2.0.0")).to_contain_text("Loss of shunt")
    page.keyboard.press("u")
    expect(page.get_by_text("Nothing waits for a verdict.")).to_be_visible()
    rows = page.rig.http.get("/api/passages", params={"lost": True}).json()
    assert [(one["verdict"], one["note"]) for one in rows] == [("unsure", ""), ("real", "rust, for sure")]
    assert page.errors == []


def test_a_box_links_to_each_criterions_states_events_and_charts(page):
    page.goto("/#/boxes/b1")
    page.get_by_role("link", name="detector 1.0.0").click()
    expect(page.get_by_role("img", name="Chart: Swing: value")).to_be_visible()
    expect(page.locator(".card", has_text="Last reported")).to_contain_text("Not active")
    expect(page.get_by_text("Residual: 400 mV").first).to_be_visible()
    assert page.errors == []
