"""The console in real Chromium, on a real supervisor and broker. An error that the browser logs fails a test."""

import json
import re
import time
from dataclasses import replace

import pytest
import tomli_w
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from playwright.sync_api import expect

from tests.servers import Mosquitto, wait_until
from tests.supervisor.combining.site import layout
from tests.supervisor.console.browser import NARROW, WIDE, chromium, tab
from tests.supervisor.rig import Rig, series
from wayside.captures.file import write_capture
from wayside.captures.header import Origin
from wayside.protocol import topics, wire
from wayside.protocol.release import Manifest, sign
from wayside_drivers.track_circuit.scenarios import SCENARIOS
from wayside_drivers.track_circuit.simulator import record

PASSWORD = "correct horse battery"
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    site = layout()
    site["line"][0]["circuit"][4]["name"] = MARKUP
    (folder / "site.toml").write_text(tomli_w.dumps(site))
    alarms = {"silence_s": 3600, "flood_count": 100}
    with (
        Mosquitto(folder / "mosquitto") as broker,
        Rig(folder, broker, layout=folder / "site.toml", alarms=alarms) as rig,
    ):
        for role in ("viewer", "operator"):
            rig.supervisor.users.add(role, role, PASSWORD)
        rig.start_ns = time.time_ns() - 30 * 10**9
        rig.west = _circuits(rig)
        _fibre_and_barrier(rig)
        stream, block = record(SCENARIOS["rust"].site(3).model_copy(update={"rate_hz": 16000}), 20)
        origin = Origin(box="west", source="rail", trigger="event", reason=MARKUP)
        write_capture(folder / "rust.capture", replace(stream, start_ns=rig.start_ns), [block], origin=origin)
        rig.capture = rig.http.post("/api/captures", content=(folder / "rust.capture").read_bytes()).json()["id"]
        wait_until(lambda: len(rig.http.get("/api/alarms").json()) == 2, "the alarms")
        rig.alarm = {each["condition"]: each["id"] for each in rig.http.get("/api/alarms").json()}
        yield rig


def _circuits(rig):
    box = rig.box("west")
    source = wire.SourceStatus(name="rail", signal="track_circuit", state="running", channels=3, rate_hz=16000)
    box.status(interval_s=3600, sources=[source], warnings=[MARKUP], group=MARKUP)
    times_ns = [rig.start_ns + second * 10**9 for second in range(25)]
    level = series("level", times_ns, criterion="track-circuit", rms_mv=[1000.0] * 9 + [380.0] * 16)
    values = {"value": [0.1] * 12 + [20.0] * 13, "threshold": [1.0] * 25}
    box.send(topics.SERIES, [level, series("harmonic", times_ns, criterion="coherent-harmonic", **values)])
    box.event("occupancy", time_ns=rig.start_ns, state="clear")
    for number in range(4):
        passage = {"duration_s": 9, "min_mv": 18, "max_mv": 25, "poor_s": 0, "lost_s": 0, "tags": "[]", "usual_mv": 24}
        box.event(
            "passage", time_ns=rig.start_ns - number * 10**11, trace_mv=json.dumps([20, 22 + number, 19]), **passage
        )
    box.event(
        "loss_of_shunt", time_ns=times_ns[12], criterion="coherent-harmonic", active=True, cause=MARKUP, check=MARKUP
    )
    return box


def _fibre_and_barrier(rig):
    das, gate = rig.box("das"), rig.box("gate")
    for box in (das, gate):
        box.status(interval_s=3600)
    das.event("fibre", channel=None, time_ns=rig.start_ns, state="ok")
    row = {"from_m": [-300.0], "to_m": [2300.0], "step_s": [2.0], "levels": ["00--48ff84000000"]}
    das.send(topics.SERIES, [series("waterfall", [rig.start_ns], channel=None, **row)])
    zones = {"zone_names": json.dumps([MARKUP]), "zone_from_m": "[4]", "zone_to_m": "[10]", "zone_vital": "[true]"}
    geometry = {"receivers": 32, "pitch_m": 0.25, "span_m": 14, "side_offset": 2, "blind": "[]", **zones}
    gate.event("barrier", channel=None, time_ns=rig.start_ns, state="obstacle", **geometry)
    region = {"along_min_m": 3.5, "along_max_m": 4.5, "across_min_m": 3, "across_max_m": 11}
    gate.event(
        "obstacle", channel=None, time_ns=rig.start_ns, id="1", active=True, vital=True, object="fixed", **region
    )


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser, rig):
    with tab(browser, rig.url) as opened:
        yield opened
        assert opened.errors == []


def log_in(page, name, address="/"):
    page.goto(address)
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Log out")).to_be_visible()


def test_an_operator_logs_in_sees_the_evidence_in_one_click_and_acknowledges(page, rig):
    log_in(page, "operator")
    expect(page.get_by_role("link", name="T0: clear")).to_be_visible()
    expect(page.get_by_role("link", name="T3: unknown")).to_be_visible()
    page.get_by_role("group", name="Schematic of Main").get_by_role("link", name="Loss of shunt at T0").click()
    for chart in ("Receiver level", "Harmonic, by coherent-harmonic", "Waveform", "Spectrum"):
        expect(page.get_by_role("img", name=f"Chart: {chart}")).to_be_visible()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_text("Acknowledged by operator")).to_be_visible()
    assert rig.http.get(f"/api/alarms/{rig.alarm['loss_of_shunt']}").json()["state"] == "acknowledged"
    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_role("button", name="Log in")).to_be_visible()


def test_a_capture_is_labelled_by_dragging_over_its_plot(page, rig):
    log_in(page, "operator", f"/#/captures/{rig.capture}")
    plot = page.locator(".draggable")
    expect(page.get_by_role("img", name="Chart: Spectrum")).to_be_visible()
    area = plot.bounding_box()
    page.mouse.move(area["x"] + 0.75 * area["width"], area["y"] + 50)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.5 * area["width"], area["y"] + 60, steps=4)
    page.mouse.up()
    page.get_by_label("Label", exact=True).fill("loss_of_shunt")
    page.get_by_label("Note").fill(MARKUP)
    page.get_by_role("button", name="Add label").click()
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    (label,) = [each for each in rig.http.get(f"/api/captures/{rig.capture}").json()["labels"] if not each["automatic"]]
    assert (label["start_s"], label["end_s"]) == pytest.approx((10, 15), abs=0.1)
    assert (label["name"], label["by"], label["channel"]) == ("loss_of_shunt", "operator", 0)


def test_a_release_is_promoted_and_rolled_back(page, rig):
    release = sign(
        Manifest(name="third-harmonic", version="2.0.0", signal="track_circuit"), Ed25519PrivateKey.generate()
    )
    id = rig.http.post("/api/releases", content=release).json()["id"]
    log_in(page, "operator", "/#/releases")
    page.get_by_role("button", name="Promote third-harmonic 2.0.0").click()
    page.get_by_role("dialog").get_by_role("combobox").select_option("fleet")
    page.get_by_role("dialog").get_by_role("button", name="Promote").click()
    page.get_by_role("button", name="Roll back third-harmonic 2.0.0").click()
    assert {"stage": "fleet", "state": "live"}.items() <= rig.http.get(f"/api/releases/{id}").json().items()
    page.get_by_role("dialog").get_by_role("button", name="Roll back").click()
    expect(page.get_by_role("cell", name="Rolled back")).to_be_visible()
    assert rig.http.get(f"/api/releases/{id}").json()["state"] == "rolled_back"


def test_the_keyboard_alone_shelves_an_alarm_while_the_page_refreshes(page, rig):
    def tab_to(name):
        expect(page.get_by_text(name, exact=True)).to_be_visible()
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == name:
                return
        pytest.fail(f"Tab never reaches {name}")

    log_in(page, "operator", "/#/alarms")
    rig.west.event("overvoltage", channel=1, active=True)
    tab_to("Overvoltage at T1")
    rig.west.event("stuck", channel=2, active=True)
    expect(page.get_by_text("Stuck at T2")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Overvoltage at T1")).to_be_visible()
    tab_to("Shelve…")
    page.keyboard.press("Enter")
    page.keyboard.type("Arrester on order")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Shelved by operator")).to_be_visible()


def test_a_maintenance_window_is_planned_and_ended(page, rig):
    log_in(page, "operator", "/#/maintenance")
    page.get_by_role("button", name="Plan a window").click()
    page.get_by_label("Which").select_option("T3")
    page.get_by_label("Reason").fill(MARKUP)
    page.get_by_role("dialog").get_by_role("button", name="Plan").click()
    expect(page.get_by_role("row", name="Sensor T3")).to_contain_text(MARKUP)
    page.get_by_role("button", name="End now").click()
    page.get_by_role("button", name="End the window").click()
    expect(page.get_by_role("cell", name="Ended early")).to_be_visible()


@pytest.mark.parametrize("viewport", [WIDE, NARROW], ids=["wide", "narrow"])
def test_a_viewer_gets_every_page_with_text_as_text_and_nothing_to_press(browser, rig, viewport):
    pages = {
        "": ".schematic .flag",
        "alarms": "text=Loss of shunt at T0",
        f"alarms/{rig.alarm['loss_of_shunt']}": "[aria-label='Chart: Spectrum']",
        f"alarms/{rig.alarm['obstacle']}": ".plan .region",
        "fleet": "tbody >> text=Degraded",
        "boxes/west": ".notice",
        "circuit/west/0": "text=Baseline",
        "fibre/das": ".waterfall canvas",
        "barrier/gate": ".plan .region",
        "captures": "tbody",
        f"captures/{rig.capture}": "[aria-label='Chart: Spectrum']",
        "releases": ".card",
        "maintenance": ".card",
        "constructor/%zz": "text=leads nowhere",
    }
    with tab(browser, rig.url, viewport) as page:
        page.goto(f"/#token={rig.supervisor.users.new_token('viewer')}")
        expect(page).to_have_url(f"{rig.url}/#/")
        expect(page.get_by_role("button", name="Log out")).to_be_visible()
        with_markup = set()
        for address, content in pages.items():
            if address:
                page.locator("main").evaluate("main => main.replaceChildren()")
            page.goto(f"/#/{address}")
            expect(page.locator("main").locator(content).first).to_be_visible()
            assert page.locator("main :is(img, .notice.grave), main b:text('bold')").count() == 0, address
            assert (
                page.get_by_role("button", name=re.compile("Acknowledge|Shelve|Promote|Roll|Add|Plan|Remove")).count()
                == 0
            )
            assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"], address
            if MARKUP in page.locator("main").text_content():
                with_markup.add(address.partition("/")[0])
        assert with_markup >= {"alarms", "fleet", "boxes", "barrier", "captures"}
        assert page.errors == []


def test_a_wrong_password_and_a_lost_connection_are_said_plainly(browser, rig):
    with tab(browser, rig.url) as page:
        page.goto("/")
        page.get_by_label("Name").fill("viewer")
        page.get_by_label("Password").fill("wrong")
        page.get_by_role("button", name="Log in").click()
        expect(page.get_by_role("alert")).to_have_text("Wrong name or password")
        log_in(page, "viewer")
        page.context.set_offline(True)
        expect(page.get_by_text("What you see is out of date")).to_be_visible()
        page.context.set_offline(False)
        expect(page.get_by_text("What you see is out of date")).to_be_hidden()
