"""The console as a maintainer uses it, slips included: in Chromium, on Mosquitto and InfluxDB."""

import csv
import re
import time
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.agent.samples import write_ticker
from tests.boxes import Box, ramp
from tests.releases import TRUSTED, signed_ticker
from tests.servers import wait_until
from tests.supervisor.console.browser import NARROW, WIDE, chromium, tab
from tests.supervisor.console.busy_site import LOSS_EVERY_S, LOSSES, PASSWORD, busy_site
from wayside.protocol import capture_wire, wire

pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")

T2 = "Loss of shunt at T2"
MISFITS = """() => {
    const holders = [...document.querySelectorAll("html, .table")];
    const found = holders.filter((each) => each.scrollWidth > each.clientWidth + 1);
    const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) {
        const node = texts.currentNode;
        for (const word of node.parentElement.closest("td") ? node.data.matchAll(/(?<!\\S)\\w{2,20}(?!\\S)/g) : []) {
            const range = new Range();
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            if (range.getClientRects().length > 1) found.push(node);
        }
    }
    return found.map((each) => each.textContent.slice(0, 80));
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with busy_site(tmp_path_factory.mktemp("site")) as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def shared_page(browser, site):
    with tab(browser, site.url, timezone_id="UTC", has_touch=True) as opened:
        yield opened


@pytest.fixture
def page(shared_page, site):
    """Logged in as ann. A refusal is logged by the browser, and is no fault."""
    shared_page.set_viewport_size(WIDE)
    if shared_page.url == "about:blank" or not shared_page.request.get("/console/logged-in").json():
        shared_page.goto(f"/login?code={site.supervisor.users.new_login_code('ann')}")
    shared_page.errors.clear()
    yield shared_page
    assert [each for each in shared_page.errors if not re.search("status of 4(01|03|22)", each)] == []


def go(page, address):
    page.goto("/#/nowhere")
    expect(page.get_by_text("leads nowhere")).to_be_visible()
    page.goto(f"/#/{address}")


def click_twice(page, button, changed):
    """The second click comes when `changed` has, by the page's own clock 350 ms after the first."""
    button.hover()
    area = button.bounding_box()
    place = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2
    page.evaluate("""() => {
        const real = setTimeout;
        window.setTimeout = (work, ms, ...rest) => real(work, ms > 350 && ms < 1000 ? 1e6 : ms, ...rest);
        window.letTimePass = () => ((window.setTimeout = real), document.querySelector(".shield")?.remove());
    }""")
    page.mouse.click(*place)
    expect(changed).to_be_visible()
    page.mouse.click(*place)
    page.evaluate("letTimePass()")


def latch(site, channel):
    for active in (True, False):
        site.east.event("loss_of_shunt", channel=channel, active=active)
    wait_until(lambda: site.alarm(f"Loss of shunt at T{3 + channel}")["state"] == "latched", "the latch")


def utc(time_ns):
    return datetime.fromtimestamp(time_ns // 10**9, UTC)


# No slip destroys anything.


def test_a_second_click_on_acknowledge_neither_resets_nor_acknowledges_another(page, site):
    latch(site, 0)
    latch(site, 1)
    go(page, "alarms?box=east")
    reset = page.get_by_role("button", name="Reset: Loss of shunt at T4")
    click_twice(page, page.get_by_role("button", name="Acknowledge: Loss of shunt at T4"), reset)
    expect(page.locator("tr", has_text="at T4")).to_be_focused()
    reset.focus()
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_visible()
    page.keyboard.press("Enter")
    expect(reset).to_be_focused()
    found = [site.alarm(f"Loss of shunt at {name}") for name in ("T3", "T4")]
    assert [(each["state"], each["acknowledged"]) for each in found] == [("latched", False), ("latched", True)]
    reset.click()
    page.get_by_label("What was done").fill("=Rail ground")
    page.get_by_role("dialog").get_by_role("button", name="Reset").click()
    expect(reset).to_be_hidden()
    expect(page.locator("main :focus")).to_have_count(1)
    go(page, "alarms?view=all&search=t4")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    (row,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["acknowledged_by"], row["reset_by"], row["notes"]) == ("ann", "ann", "ann: =Rail ground")


def test_a_label_is_refused_in_a_sentence_edited_and_removed_alone(page, site):
    go(page, f"captures/{site.capture}")
    page.get_by_label("From, s").fill("1")
    page.get_by_label("To, s").fill("2")
    page.get_by_label("Label", exact=True).fill("wet rail!")
    page.get_by_role("button", name="Add label").click()
    expect(page.locator("main .problem")).to_have_text(re.compile(r"^The name must be [\w ,']+$"))
    page.get_by_label("Label", exact=True).fill("wet rail")
    page.get_by_label("All channels").check()
    page.get_by_role("button", name="Add label").click()
    expect(page.locator("tr", has_text="wet_rail")).to_contain_text("all channels")
    site.http.post(f"/api/captures/{site.capture}/labels", json={"name": "leaves", "start_s": 1, "end_s": 3})
    page.get_by_role("button", name="Edit the label wet_rail").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("To, s").fill("2.5")
    dialog.get_by_label("Covers").select_option(label="T2")
    dialog.get_by_role("button", name="Save").click()
    expect(page.locator("tr", has_text="wet_rail")).to_contain_text("1 to 2.5 s")
    assert [(each["name"], each["channel"]) for each in site.labels()] == [("wet_rail", 2), ("leaves", None)]
    click_twice(page, page.get_by_role("button", name="Remove the label wet_rail"), dialog)
    assert len(site.labels()) == 2
    click_twice(page, dialog.get_by_role("button", name="Remove"), page.get_by_text("Label wet_rail removed"))
    assert [each["name"] for each in site.labels()] == ["leaves"]


def test_on_a_phone_only_a_drag_across_the_waveform_changes_the_stretch(page, site):
    page.set_viewport_size(NARROW)
    go(page, f"captures/{site.capture}")
    expect(page.get_by_role("img", name="Chart: Spectrum")).to_be_visible()
    expect(page.get_by_text("not a safety system")).to_be_in_viewport(ratio=1)
    start, screen = page.get_by_label("From, s"), page.context.new_cdp_session(page)

    def swipe(right_px, up_px):
        area = page.locator(".draggable").bounding_box()
        x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] - 20
        for step in range(11):
            touch = {"x": x + right_px * step / 10, "y": y - up_px * step / 10}
            screen.send(
                "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": [touch]}
            )
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    swipe(80, 4)
    expect(start).to_have_value(re.compile(r"^(5|4\.9|5\.0)"))
    start.fill("1.5")
    page.get_by_label("To, s").fill("3")
    page.get_by_label("Note").fill("half typed")
    page.evaluate("scrollTo(0, 0)")
    swipe(0, 0)
    swipe(25, 150)
    wait_until(lambda: page.evaluate("scrollY") > 0, "the scroll")
    page.get_by_role("combobox", name="Channel").select_option(label="T0")
    expect(page).to_have_url(re.compile("channel=0"))
    assert [page.get_by_label(name).input_value() for name in ("From, s", "To, s", "Note")] == [
        "1.5",
        "3",
        "half typed",
    ]


def test_a_cancelled_window_asks_first_and_keeps_its_planned_times(page, site):
    start_s = datetime(utc(site.began_ns).year + 2, 3, 1, 22, tzinfo=UTC).timestamp()
    site.http.post(
        "/api/maintenance", json={"scope": "box", "name": "gate", "hours": 1, "reason": "Lens", "start_s": start_s}
    )
    go(page, "maintenance")
    row = page.locator("tr", has_text="Lens")
    for answer, state in (("Keep it", "Planned"), ("Cancel the window", "Cancelledby ann")):
        row.get_by_role("button", name="Cancel").click()
        page.get_by_role("dialog").get_by_role("button", name=answer).click()
        expect(row).to_contain_text(re.compile(rf"{state}.*1 Mar \d+, 22:00:00.*1 Mar \d+, 23:00:00"))


def test_an_ended_session_says_so_and_keeps_the_comment(page, site):
    go(page, f"alarms/{site.alarm('Obstacle at Crossing')['id']}")
    page.get_by_role("button", name="Comment").click()
    page.get_by_label("Note").fill("Crew is on its way")
    site.supervisor.users.spend("session", page.context.cookies()[0]["value"])
    expect(page.get_by_text("Your session has ended")).to_be_visible()
    page.get_by_label("Name").fill("ann")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_text("Your session has ended")).to_be_hidden()
    page.get_by_role("dialog").get_by_role("button", name="Comment").click()
    expect(page.locator(".timeline li", has_text="Crew is on its way")).to_contain_text("by ann")


def test_after_a_login_in_another_tab_nothing_is_done_in_the_wrong_name_and_log_out_works(page, site):
    go(page, "alarms?box=gate")
    acknowledge = page.get_by_role("button", name="Acknowledge").first
    expect(acknowledge).to_be_visible()
    page.request.post("/api/login", data={"name": "bob", "password": PASSWORD})
    acknowledge.click()
    expect(page.get_by_role("status")).to_contain_text("now logged in as bob, so nothing was done")
    assert not site.alarm("Obstacle at Crossing")["acknowledged"]
    page.request.post("/api/login", data={"name": "ann", "password": PASSWORD})
    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_role("button", name="Log in")).to_be_visible()
    expect(page.get_by_text("session has ended")).to_have_count(0)
    assert page.request.get("/api/session").status == 401


# Nothing is hidden or misleading.


def test_a_long_alarm_shows_the_latest_waveform_all_its_history_and_a_chosen_times_charts(page, site):
    id = site.alarm(T2)["id"]
    for number in range(205):
        site.app.state.alarms.annunciator.store.db.execute(
            "INSERT INTO alarm_changes VALUES (NULL, ?, ?, 'comment', 'latched', 1, 0, 'bob', ?)",
            [id, time.time(), f"note {number}."],
        )
    go(page, f"alarms/{id}")
    expect(page.get_by_role("img", name="Chart: Waveform")).to_be_visible()
    captured = f"{utc(site.at_ns(60 + LOSS_EVERY_S)):%H:%M:%S}"
    expect(page.get_by_text(re.compile(f"{captured}, the latest that have come"))).to_be_visible()
    expect(page.get_by_text(f"The newest 8 of {LOSSES}", exact=True)).to_be_visible()
    page.get_by_role("button", name="Show all of the history").click()
    expect(page.get_by_text("note 0.")).to_be_visible()
    page.get_by_role("button", name="Show all of the evidence").click()
    times = page.locator(".card", has_text="All evidence").get_by_role("link")
    expect(times).to_have_count(LOSSES)
    times.last.click()
    first = f"{utc(site.at_ns(60 + LOSS_EVERY_S * (LOSSES - 1))):%H:%M:%S}"
    expect(page.get_by_role("heading", name=re.compile(f"Evidence of .*{first}"))).to_be_in_viewport()
    expect(page.get_by_role("heading", name="Receiver level")).to_be_in_viewport()


def test_an_answer_that_breaks_off_is_said_in_words(page, site):
    address = re.compile(r"/api/alarms/\d+\?")
    page.route(address, lambda route: route.fulfill(status=200, body='{"id": 1, "tit'))
    go(page, f"alarms/{site.alarm(T2)['id']}")
    expect(page.locator(".notice.grave")).to_have_text("The supervisor's answer broke off")
    page.unroute(address)
    expect(page.get_by_role("heading", name=T2)).to_be_visible()


def test_the_barrier_shows_its_cut_beams_and_all_that_an_object_entered(page):
    go(page, "barrier/gate")
    expect(page.get_by_role("img", name="6 beams cut")).to_be_visible()
    lines = [re.findall(r"[\d.]+", each) for each in page.locator(".beam.cut").get_attribute("d").split("M")[1:]]
    zero_px = float(page.locator(".plan .unit").first.get_attribute("cx"))
    pitch_px = float(page.locator(".plan .unit").nth(1).get_attribute("cx")) - zero_px
    ends = {tuple(round((float(line[at]) - zero_px) / pitch_px) for at in (0, 2)) for line in lines}
    assert ends == {(17, 15), (16, 16), (18, 16), (15, 17), (17, 17), (16, 18)}
    person = page.locator(".card", has_text="Objects").locator("tr", has_text="Person")
    expect(person).to_contain_text("0 to 14 m")
    expect(person).to_contain_text("emitter-side, track, receiver-side vital")


def test_an_alarm_has_its_time_on_the_overview_and_shows_on_its_circuits_page(page, site):
    go(page, "")
    expect(page.get_by_label("The most urgent alarm")).to_contain_text(re.compile(r"[Aa]t .*\d\d:\d\d:\d\d"))
    expect(
        page.locator(".flag", has_text="Loss of shunt").locator(
            "text.start", has_text=f"{utc(site.at_ns(60)):%H:%M:%S}"
        )
    ).to_be_visible()
    page.get_by_role("link", name="T2: ").click()
    expect(page.locator(".card", has_text="Its alarm now").get_by_role("link", name=T2)).to_be_visible()


def test_a_window_shows_where_it_applies_and_silences_the_notification(page, site):
    def told():
        return " ".join(message["title"] for message in site.webhook.messages)

    go(page, "maintenance")
    page.get_by_role("button", name="Plan a window").click()
    page.get_by_label("Which").select_option("T1")
    page.get_by_label("Reason").fill("New bonds")
    page.get_by_role("dialog").get_by_role("button", name="Plan").click()
    expect(page.get_by_role("link", name="1 maintenance window")).to_be_visible()
    for channel in (1, 0):
        site.west.event("overvoltage", channel=channel, active=True)
    wait_until(lambda: "Overvoltage at T0" in told(), "the notification of the circuit beside it")
    assert "Overvoltage at T1" not in told()
    for address in ("circuit/west/1", "boxes/west", f"alarms/{site.alarm('Overvoltage at T1')['id']}", ""):
        go(page, address)
        expect(page.locator(".notice", has_text="New bonds")).to_contain_text("Maintenance on T1 until")
    expect(page.get_by_role("img", name="T1 is in maintenance")).to_be_visible()
    go(page, "fleet")
    expect(page.locator("tr", has_text="in maintenance")).to_contain_text("west")
    go(page, "maintenance")
    page.get_by_role("button", name="End now").click()
    page.get_by_role("button", name="End the window").click()
    wait_until(lambda: "Overvoltage at T1" in told(), "the notification after the window")


def test_a_capture_is_asked_of_a_named_sensor_and_its_progress_is_shown(page, site):
    go(page, "captures")
    expect(page.get_by_role("link", name="T0, T1, T2")).to_be_visible()
    page.get_by_role("button", name="Capture now").click()
    page.get_by_role("dialog").get_by_label("Sensor").select_option(label="T3")
    page.get_by_role("button", name="Ask the box").click()
    row = page.locator("tr", has_text="asked for by ann")
    expect(row).to_contain_text(re.compile(r"T3, T4.*Source rail of east.*\d\d:\d\d:\d\d.*Waiting for the box"))
    request = wire.decode(capture_wire.Request, wait_until(lambda: site.east.received(capture_wire.REQUEST))[0])
    site.east.publish(capture_wire.REPLY, wire.encode(capture_wire.Reply(id=request.id)))
    site.east.publish(
        capture_wire.CHUNK, capture_wire.Chunk(sha256="a" * 64, size=1000, offset=0, data=bytes(400)).encode()
    )
    expect(row).to_contain_text("sending a capture: 40 %")


def test_a_rollout_over_three_real_boxes_is_told_as_the_boxes_tell_it(page, site):
    def promote(version, **parts):
        site.http.post("/api/releases", content=signed_ticker(version, **parts)).raise_for_status()
        page.get_by_role("button", name=f"Promote ticker {version}").click()
        page.get_by_role("dialog").get_by_role("combobox").select_option("fleet")
        page.get_by_role("dialog").get_by_role("button", name="Promote").click()

    def row(version):
        return page.get_by_role("row").filter(has=page.get_by_role("link", name=f"ticker {version}"))

    toast, source = page.get_by_role("status"), ramp(write_ticker(site.folder))
    with ExitStack() as stack:
        for box in (site.west, site.east):  # These two take no releases.
            stack.callback(box.status, interval_s=3600, sources=site.supervisor.fleet.get(box.name).status.sources)
            box.status(online=False)
        boxes = [
            stack.enter_context(Box(site.folder / name, site.broker.url, [source], name, trusted_keys=TRUSTED))
            for name in ("one", "two", "three")
        ]
        wait_until(lambda: all(site.supervisor.fleet.get(box.name) for box in boxes), "the boxes")
        go(page, "releases")
        for version in ("1.1.0", "1.2.0"):
            promote(version)
            expect(toast).to_have_text(f"ticker {version}: 2 offline, 3 running.")
        expect(row("1.1.0")).to_contain_text(re.compile("Replaced.*3 replaced"))
        expect(row("1.2.0")).to_contain_text("Live")
        promote("2.0.0", top="import no_such_module")
        expect(toast).to_contain_text(re.compile("ticker 2.0.0 was refused by .*no_such_module"))
        expect(row("2.0.0")).to_contain_text("3 refused")
        assert [(one.version, one.crashes) for box in boxes for one in box.status().criteria] == [("1.2.0", 0)] * 3
        page.get_by_role("button", name="Withdraw ticker 1.1.0").click()
        page.get_by_role("dialog").get_by_role("button", name="Withdraw").click()
        expect(row("1.1.0")).to_contain_text(re.compile("while no box was running it.*3 replaced"))
        page.get_by_role("button", name="Roll back ticker 1.2.0").click()
        page.get_by_role("dialog").get_by_role("button", name="Roll back").click()
        expect(toast).to_have_text("ticker 1.2.0: 2 offline, 3 reverted.")
        wait_until(lambda: all(box.running() == {"ticker": "1.0.0"} for box in boxes), "their own version")


# Ordinary things work.


def test_filters_apply_as_they_are_typed_and_keep_each_other(page):
    go(page, "alarms")
    search, names = page.get_by_role("searchbox"), page.locator("tbody a.name")
    search.press_sequentially("loss t2")
    expect(names).to_have_text([T2])
    expect(search).to_be_focused()
    page.get_by_role("combobox", name="Priority").select_option("low")
    expect(page.get_by_text("No alarm here matches")).to_be_visible()
    page.get_by_role("link", name="History").click()
    expect(page.get_by_role("link", name="History")).to_be_focused()
    expect(page).to_have_url(re.compile(r"view=all&priority=low&search=loss\+t2"))
    page.get_by_role("combobox", name="Priority").select_option("")
    search.fill(T2)
    expect(page).to_have_url(re.compile(r"shunt\+at"))
    expect(names).to_have_text([T2])
    go(page, "fleet")
    search.fill("t3")
    expect(names).to_have_text(["east"])
    page.get_by_role("link", name="Online").click()
    expect(page).to_have_url(re.compile("search=t3&condition=online"))


def test_yesterday_is_one_choice_away_on_every_sensors_page(page, site):
    yesterday = utc(site.at_ns(86_400)).replace(second=1)
    for address in ("fibre/das", "barrier/gate", "vehicle/car", "circuit/west/0"):
        go(page, address)
        expect(page.get_by_text("· live")).to_be_visible()
        page.get_by_label("Date and time").fill(f"{yesterday:%Y-%m-%dT%H:%M:%S}")
        expect(page.get_by_text(re.compile(f"around {yesterday.day} .*{yesterday:%H:%M:%S}"))).to_be_visible()
        expect(page).to_have_url(re.compile(f"at={yesterday.timestamp():.0f}000"))
    expect(page.get_by_role("img", name="Chart: Receiver level")).to_be_visible()
    page.get_by_role("link", name="Earlier").click()
    expect(page.get_by_role("img", name="Chart: Receiver level")).to_be_hidden()
    expect(page.get_by_role("link", name="Earlier")).to_be_focused()


def test_the_vehicle_has_a_page_with_its_route_on_the_map(page, site):
    go(page, "boxes/car")
    page.get_by_role("link", name="Measuring car").click()
    expect(page.get_by_role("heading", name="Measuring car")).to_be_visible()
    page.goto(f"/#/vehicle/car?at={site.at_ns(21) // 10**6 + 1}")
    expect(page.locator(".tile", has_text="Chainage")).to_contain_text("km 0.133")
    expect(page.locator("tr", has_text="W1")).to_contain_text("left")
    on_west = """dot => [...dot.parentNode.querySelectorAll(".track")]
        .filter((track) => track.isPointInStroke(new DOMPoint(dot.cx.baseVal.value, dot.cy.baseVal.value)))
        .map((track) => track.textContent)"""
    assert page.locator(".here").evaluate(on_west) == ["west"]
    assert page.locator(".route").get_attribute("d").count("L") == 19


def test_tables_hold_together_at_every_width(page, site):
    site.http.post("/api/releases", content=signed_ticker("9.0.0"))
    site.http.post(
        "/api/maintenance", json={"scope": "box", "name": "car", "hours": 1, "reason": "Changing the sensors"}
    )
    alarm = f"alarms/{site.alarm(T2)['id']}"
    for address in (
        "",
        "alarms",
        alarm,
        "fleet",
        "boxes/west",
        "barrier/gate",
        "captures",
        "releases",
        "maintenance",
        "trial",
        "passages",
    ):
        go(page, address)
        expect(page.locator(".table").first).to_be_visible()
        for width in (390, 768, 1280):
            page.set_viewport_size({"width": width, "height": 900})
            wait_until(lambda: page.evaluate(MISFITS) == [], f"#/{address} to fit {width} px")
