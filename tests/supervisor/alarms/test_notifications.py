import subprocess
import sys
from contextlib import closing

import pytest

from tests.servers import wait_until
from tests.supervisor.alarms.desk import Desk, changes
from tests.supervisor.alarms.recipients import Smtp, Webhook, serving
from tests.supervisor.rig import Rig
from wayside.errors import InputError

AWKWARD = 'Ünï <img src=x onerror=alert(1)> & "more"\r\nBcc: other@example.org\r\n.\r\n{x} %s'


@pytest.fixture
def webhook():
    with serving(Webhook) as server:
        server.recipient = {"name": "Control", "url": f"json://127.0.0.1:{server.port}/hook"}
        yield server


@pytest.fixture
def desk(tmp_path, webhook):
    with closing(Desk(tmp_path, alarms={"notify": [webhook.recipient], "give_up_h": 1})) as opened:
        yield opened


def deliver(desk, seconds=1):
    desk.wait(seconds, step_s=max(1, seconds / 10))
    desk.app.state.notifier.deliver("Control")


def titles(webhook):
    return [message["title"] for message in webhook.messages]


@pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")
def test_an_event_from_a_box_reaches_a_webhook_and_a_mailbox_as_text(tmp_path, mosquitto, webhook):
    with serving(Smtp) as smtp:
        mail = f"mailto://127.0.0.1:{smtp.port}?from=wayside@example.org&to=maintainer@example.org"
        alarms = {"notify": [webhook.recipient | {"priority": "low"}, {"name": "Mail", "url": mail, "priority": "low"}]}
        with Rig(tmp_path, mosquitto, alarms=alarms, http={"public_url": "https://wayside.example.org"}) as rig:
            rig.box("b1").event("diagnosis", id=AWKWARD, active=True, cause=AWKWARD)
            wait_until(lambda: webhook.messages and smtp.messages, "both notifications")
    ((recipients, message),) = smtp.messages
    assert recipients == ["maintainer@example.org"]
    assert "Bcc" not in message
    assert message["Subject"].startswith("MEDIUM: Ünï <img")
    assert message.get_content_type() == "text/plain"
    for text in (message.get_body(["plain"]).get_content(), webhook.messages[0]["message"]):
        assert 'Ünï <img src=x onerror=alert(1)> & "more"' in text
        assert "https://wayside.example.org/#/alarms/1" in text


def test_recipients_hear_once_of_an_alarm_and_once_of_its_end(desk, webhook):
    desk.say("b1", "overvoltage", active=True)
    for _ in range(3):
        for active in (True, False):
            desk.say("b1", "loss_of_shunt", active=active)
            deliver(desk, 100)
    assert titles(webhook) == ["HIGH: Loss of shunt at b1/in", "Returned to normal: Loss of shunt at b1/in"]
    desk.act(2, "acknowledge")
    desk.say("b1", "loss_of_shunt", active=True)
    deliver(desk)
    assert len(titles(webhook)) == 3


def test_a_shelved_alarm_tells_nobody_until_it_is_back(desk, webhook):
    desk.say("b1", "fibre_cut", active=True)
    deliver(desk)
    desk.act(1, "shelve", reason="Splicers booked", hours=1)
    for active in (False, True):
        desk.say("b1", "fibre_cut", active=active)
        deliver(desk, 100)
    assert len(titles(webhook)) == 1
    deliver(desk, 3600)
    assert len(titles(webhook)) == 2


def test_a_refused_message_is_retried_in_order_and_outlives_a_restart(desk, webhook):
    webhook.refusing = True
    desk.say("b1", "fibre_cut", active=True)
    deliver(desk)
    deliver(desk)
    assert len(webhook.refused) == 1
    desk.say("b1", "fibre_cut", active=False)
    deliver(desk, 10)
    assert len(webhook.refused) == 2
    assert desk.http.get("/api/alarms/summary").json()["undelivered"] == {"Control": 2}
    webhook.refusing = False
    desk.restart()
    deliver(desk, 20)
    assert titles(webhook) == ["HIGH: Fibre cut at b1/in", "Returned to normal: Fibre cut at b1/in"]
    assert changes(desk.only_alarm()).count("notified") == 2


def test_giving_up_is_written_in_the_history(desk, webhook):
    webhook.refusing = True
    desk.say("b1", "fibre_cut", active=True)
    deliver(desk)
    deliver(desk, 3700)
    assert changes(desk.only_alarm()) == ["raised", "not_notified"]


@pytest.mark.parametrize("url", ["nonsense://user:hunter2secret@127.0.0.1/x", "user:hunter2secret"])
def test_a_url_that_cannot_be_used_is_named_without_its_password(tmp_path, caplog, url):
    with pytest.raises(InputError, match="'Pager': Apprise cannot use") as refusal:
        Desk(tmp_path, alarms={"notify": [{"name": "Pager", "url": url}]})
    assert "hunter2secret" not in str(refusal.value) + caplog.text


def test_apprise_is_not_imported_unless_there_is_a_recipient(tmp_path):
    script = (
        "import pathlib, sys; from tests.supervisor.alarms.desk import Desk\n"
        "Desk(pathlib.Path(sys.argv[1])).wait(1); sys.exit('apprise' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_webhook_gets_fields_beside_the_prose(tmp_path, webhook):
    layout = {"line": [{"name": "Up", "circuit": [{"name": 'T "1"', "box": "b1", "from_m": 0, "to_m": 500}]}]}
    recipient = webhook.recipient | {"url": webhook.recipient["url"] + "?:depot=North"}
    with closing(Desk(tmp_path, layout, alarms={"notify": [recipient]})) as desk:
        desk.say("b1", "loss_of_shunt", 0, channel=0, active=True, residual_mv=312.5)
        deliver(desk)
    (message,) = webhook.messages
    assert message["title"] == 'HIGH: Loss of shunt at T "1"'
    assert {name: message[name] for name in ("circuit", "time", "condition", "values", "depot")} == {
        "circuit": 'T "1"',
        "time": "2027-01-15T08:00:00.000Z",
        "condition": "loss_of_shunt",
        "values": {"residual_mv": 312.5},
        "depot": "North",
    }
