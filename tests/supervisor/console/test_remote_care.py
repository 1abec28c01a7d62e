"""A box's report, orders and retirement, in real Chromium."""

import time

from playwright.sync_api import expect

from tests.releases import KEY
from tests.servers import wait_until
from tests.supervisor.console.browser import chromium, tab
from tests.supervisor.console.test_in_chromium import MARKUP, PASSWORD, log_in
from tests.supervisor.rig import Rig
from tests.supervisor.test_orders import DIGEST, WHEEL, given, say, write_layout
from wayside.protocol import wire
from wayside.protocol._remote import ORDERS, REPORT, Orders, Report, Setting, SoftwareOrder, Wheel, sign_order


def test_an_admin_sees_a_box_sends_it_an_upgrade_retires_it_and_reloads_the_layout(tmp_path, mosquitto):
    wheel = Wheel(file="x-1-py3-none-any.whl", sha256=DIGEST, size=len(WHEEL), unpacked_size=1, content=DIGEST)
    order = SoftwareOrder(issued_ns=time.time_ns(), build="0.2.0-x", architecture="arm", python="3.11", wheels=[wheel])
    (tmp_path / "upgrade.order").write_bytes(sign_order(order, KEY))
    (tmp_path / wheel.file).write_bytes(WHEEL)
    with (
        Rig(tmp_path, mosquitto, layout=write_layout(tmp_path, ("1T", "a"))) as rig,
        chromium() as browser,
        tab(browser, rig.url) as page,
    ):
        rig.supervisor.users.add("ada", "admin", PASSWORD)
        box = say(rig.box("a"))
        log_in(page, "ada", "/#/boxes/a")
        page.get_by_role("button", name="Ask the box").click()
        number = wire.decode(Orders, wait_until(lambda: box.received(ORDERS), "the request")[0]).report
        settings = [
            Setting(key="source.rail.criterion.track-circuit.settings.label", value=MARKUP, origin="release 1.2")
        ]
        texts = {"log": [MARKUP], "doctor": ["ok    clock        in step with a time source"], "sources": ""}
        box.publish(REPORT, wire.encode(Report(number=number, software="0.1.0", build="b", settings=settings, **texts)))
        for part in ("Settings that were chosen", "Result of doctor", "Recent log"):
            page.get_by_text(part).click()
        expect(page.get_by_text(MARKUP)).to_have_count(2)

        page.get_by_role("button", name="Send an order").click()
        page.get_by_label("The signed order").set_input_files(tmp_path / "upgrade.order")
        page.get_by_label("For an upgrade").set_input_files(tmp_path / wheel.file)
        page.get_by_role("button", name="Send", exact=True).click()
        expect(page.get_by_text("Software: 0.2.0-x")).to_be_visible()
        say(box, *wait_until(lambda: given(box), "the order"), "reverted", "the link did not return")
        expect(page.get_by_text("the link did not return")).to_be_visible()
        page.screenshot(path=tmp_path / "box.png", full_page=True)

        page.get_by_role("button", name="Retire").click()
        page.get_by_role("dialog").get_by_role("button", name="Retire").click()
        expect(page.get_by_role("button", name="Reinstate")).to_be_visible()
        write_layout(tmp_path, ("2T", "b"))
        page.goto("/#/fleet")
        page.get_by_role("button", name="Reload layout").click()
        expect(page.get_by_text("1 added, 1 removed")).to_be_visible()
        assert page.errors == []
