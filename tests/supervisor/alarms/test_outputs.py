"""Alarms on the command line, in a spreadsheet, and in InfluxDB."""

import csv
import io
import json

from tests.commands import wayside
from tests.servers import wait_until
from tests.supervisor.rig import Rig


def test_each_change_reaches_influxdb_even_if_it_was_down(tmp_path, mosquitto, influxdb):
    with Rig(tmp_path, mosquitto, influxdb, alarms={"off_delay_s": 0}) as rig:
        box = rig.box("b1")
        box.event("overvoltage", channel=2, active=True)
        box.event("overvoltage", channel=2, active=False)
        wait_until(lambda: [each["state"] for each in rig.http.get("/api/alarms").json()] == ["returned"])
        influxdb.kill()
        assert rig.http.post("/api/alarms/1/acknowledge").json()["state"] == "closed"
        influxdb.start()
        rows = wait_until(lambda: len(found := influxdb.query("SELECT * FROM alarm")) == 4 and found, "four changes")
    assert [row["change"] for row in rows] == ["raised", "returned", "acknowledged", "closed"]
    assert [row["active"] for row in rows] == [True, False, False, False]
    assert {"box": "b1", "channel": "2", "alarm_id": 1, "priority": 3, "by": "admin"}.items() <= rows[2].items()


def test_the_command_lists_shows_and_answers(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig:

        def alarms(*arguments, code=0):
            done = wayside("alarms", *arguments, env=rig.env)
            assert done.returncode == code, done.stderr
            return done.stdout + done.stderr

        box = rig.box("b1")
        box.status()
        box.event("overvoltage", active=True, cause="red \x1b[31m alert")
        box.event("loss_of_shunt", active=True)
        wait_until(lambda: len(rig.http.get("/api/alarms").json()) == 2)
        assert [line.split()[:2] for line in alarms().splitlines()[1:]] == [["2", "high"], ["1", "medium"]]
        assert "acknowledged" in alarms("acknowledge", 2, "--note", "Seen")
        assert "still there" in alarms("reset", 2, code=2)
        alarms("shelve", 1, "--reason", "Known", "--hours", 2)
        assert json.loads(alarms("--view", "shelved", "--format", "jsonl"))["id"] == 1
        shown = alarms("show", 1)
        assert "Known" in shown and "\\x1b[31m" in shown and "\x1b" not in shown
        planned = alarms(
            "plan-window", "box", "b1", "--reason", "Rewiring", "--hours", 2, "--start", "2099-03-01T22:00+01:00"
        )
        assert "2099-03-01T21:00:00Z  2099-03-01T23:00:00Z" in planned


def test_a_spreadsheet_gets_every_alarm_and_no_formula(desk):
    desk.say("b1", "diagnosis", id='=HYPERLINK("x")', active=True, cause='+1, "größer"\nthan 2')
    for number in range(1100):
        desk.say("b2", "overvoltage", channel=number, active=True)
    desk.wait(1)
    rows = list(csv.DictReader(io.StringIO(desk.http.get("/api/alarms.csv?view=all").content.decode("utf-8-sig"))))
    assert len(rows) == 1102, "with the flood's own alarm"
    assert (rows[0]["title"], rows[0]["text"]) == ('\'=HYPERLINK("x")', '\'+1, "größer"\nthan 2.')


def test_a_search_is_for_the_text_as_typed(desk):
    desk.say("b1", "first", active=True, cause="at 100% load")
    desk.say("b1", "second", active=True, cause="at 100 A'; DROP TABLE alarms; --")
    desk.wait(1)
    found = {text: [each["id"] for each in desk.alarms(search=text)] for text in ("100%", "_", "a'; drop", "FIRST")}
    assert found == {"100%": [1], "_": [], "a'; drop": [2], "FIRST": [1]}
