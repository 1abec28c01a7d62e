import json

import pytest

from tests.captures import START_NS, label, passage, steps
from tests.commands import wayside
from tests.servers import wait_until
from tests.supervisor.rig import Rig, series
from wayside.captures.file import Capture
from wayside.protocol import capture_wire, topics, wire
from wayside.protocol.capture_wire import Reply, Request

START_MS = START_NS // 10**6
LAYOUT = """
[[line]]
name = "Main"
circuit = [{name = "TC1", box = "b1", from_m = 100, to_m = 500}]
fibre = [{name = "Fibre", box = "das", from_m = 0, to_m = 2000}]
"""


@pytest.fixture
def rig(tmp_path, mosquitto):
    (tmp_path / "site.toml").write_text(LAYOUT)
    with Rig(tmp_path, mosquitto, layout=tmp_path / "site.toml", captures={"largest_mb": 1}) as rig:
        yield rig


def imported(rig, path):
    return rig.http.post("/api/captures", content=path.read_bytes()).raise_for_status().json()


def intervals(labels):
    return {(one["name"], one["start_s"], one["end_s"], one["by"], one["automatic"]) for one in labels}


def test_import_label_and_download_by_command_line(rig, tmp_path):
    def capture(*arguments):
        done = wayside("capture", *arguments, env=rig.env, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    original = steps(tmp_path / "a.capture", [1] * 6, relay=[1, 1, 0, 0, 1, 1], box="\x1b[2J")
    capture_id = capture("import", original).split()[0]
    (tmp_path / "labels.csv").write_text('label;start;end;note\nLoss of shunt;4;5,5;"<b>\'; DROP TABLE captures"\n')
    capture("label", capture_id, "--table", "labels.csv")
    listing = capture("list", "--label", "loss-of-shunt")
    assert capture_id in listing and "\x1b" not in listing
    capture("download", "--out", "back")
    back = Capture(tmp_path / "back" / f"{capture_id}.capture")
    assert back.fingerprint() == Capture(original).fingerprint()
    assert label("loss_of_shunt", 4, 5.5, by="admin", note="<b>'; DROP TABLE captures") in back.header.labels
    assert label("occupied", 2, 4, 0, by="relay", automatic=True) in back.header.labels
    again = imported(rig, back.path)
    assert (again["id"], len(again["labels"])) == (capture_id, 4)
    assert json.loads(capture("show", capture_id, "--json"))["labels"] == again["labels"]


def test_finds_the_capture_that_holds_a_moment_best(rig, tmp_path):
    early, late = (
        imported(rig, passage(tmp_path / "a.capture", start_ns=START_NS + n * 10**9, box="b1", source="rail"))["id"]
        for n in (0, 20)
    )

    def find(second, **more):
        return rig.http.get("/api/captures/find", params={"box": "b1", "at_ms": START_MS + 1000 * second, **more})

    assert [find(second).json()["id"] for second in (1, 22, 28)] == [early, early, late]
    assert [find(51).status_code, find(1, source="other").status_code] == [404, 404]
    assert [entry["id"] for entry in rig.http.get("/api/captures").json()] == [late, early]


def test_serves_a_waveform_and_a_spectrum(rig, tmp_path):
    path = f"/api/captures/{imported(rig, passage(tmp_path / 'a.capture'))['id']}"
    waveform = rig.http.get(f"{path}/waveform", params={"points": 3}).json()
    assert (waveform["rms"], waveform["relay"]) == (pytest.approx([1, 0.05, 1], rel=0.01), None)
    spectrum = rig.http.get(f"{path}/spectrum", params={"start_s": 10, "end_s": 20}).json()
    assert max(zip(spectrum["power_db"], spectrum["frequency_hz"], strict=True))[1] == pytest.approx(100, abs=1)
    for bad in ({"channel": 1}, {"start_s": 31}, {"points": 0}, {"end_s": "nan"}):
        assert rig.http.get(f"{path}/waveform", params=bad).status_code in (400, 422)


def test_bad_imports_and_labels_are_refused_whole(rig, tmp_path):
    data = passage(tmp_path / "a.capture").read_bytes()
    damaged = data[:5000] + bytes([data[5000] ^ 1]) + data[5001:]
    for content, status, cause in (
        (damaged, 400, "the upload: the capture is damaged"),
        (data[:7] + b"\2" + data[8:], 400, "format 2"),
        (bytes(1_000_001), 413, "limit"),
    ):
        reply = rig.http.post("/api/captures", content=content)
        assert (reply.status_code, cause in reply.text) == (status, True), reply.text
    assert not [path for path in (rig.config.state_dir / "captures").rglob("*") if path.is_file()]
    path = f"/api/captures/{imported(rig, tmp_path / 'a.capture')['id']}"
    good = {"name": "odd", "start_s": 1, "end_s": 2}
    for bad in ({"start_s": 30, "end_s": 31}, {"channel": 1}, {"end_s": 1}, {"name": "<b>"}):
        assert rig.http.post(f"{path}/labels", json=[good, good | bad]).status_code in (400, 422)
    assert len(rig.http.get(path).json()["labels"]) == 3


def test_a_viewer_reads_and_only_an_operator_changes(rig, tmp_path):
    entry = imported(rig, passage(tmp_path / "a.capture"))
    path, viewer, operator = f"/api/captures/{entry['id']}", rig.http_as("viewer"), rig.http_as("operator")
    for read in ("/api/captures", path, f"{path}/file", f"{path}/waveform", "/api/capture-requests"):
        assert (rig.client().get(read).status_code, viewer.get(read).status_code) == (401, 200)
    for change in ("/api/captures", f"{path}/labels", f"{path}/proposals", "/api/capture-requests", "/api/backtests/x"):
        assert viewer.post(change, json={}).status_code == 403
    for gone in (f"{path}/labels/{entry['labels'][0]['id']}", path):
        assert [client.delete(gone).status_code for client in (viewer, operator, operator)] == [403, 204, 404]
    assert not list((rig.config.state_dir / "captures").glob("*.capture"))
    assert {"unlabel capture", "delete capture"} <= {one.action for one in rig.supervisor.audit.entries()}


def test_the_fibre_proposes_a_loss_of_shunt_that_the_relay_missed(rig, tmp_path):
    seconds = range(30)
    ends = {"head_m": [20.0 * t for t in seconds], "tail_m": [20.0 * t - 60 for t in seconds]}
    positions = series("position", [START_NS + t * 10**9 for t in seconds], channel=None, speed_kmh=[72.0] * 30, **ends)
    rig.box("das").send(topics.EVENTS, [positions])
    relay = [1] * 5 + [0] * 5 + [1] * 10 + [0] * 8 + [1] * 2
    entry = imported(rig, steps(tmp_path / "a.capture", [1] * 30, relay=relay, box="b1", source="rail"))
    proposed = rig.http.post(f"/api/captures/{entry['id']}/proposals").json()
    assert intervals(proposed) == {("occupied", 6.25, 26.75, "Fibre", True), ("loss_of_shunt", 10, 20, "Fibre", True)}


def test_a_circuit_proposes_labels_for_the_fibre_beside_it(rig, tmp_path):
    times_ns = [START_NS + t * 10**9 for t in (-5, 4, 20)]
    rig.box("b1").send(topics.EVENTS, [series("occupancy", times_ns, state=["occupied", "clear", "occupied"])])
    capture = Capture(steps(tmp_path / "a.capture", [1] * 30, box="das", source="fibre"))
    capture.copy_to(capture.path, capture.header.model_copy(update={"signal": "das"}))
    proposed = rig.http.post(f"/api/captures/{imported(rig, capture.path)['id']}/proposals").json()
    assert intervals(proposed) == {("occupied", 0, 4, "TC1", True), ("occupied", 20, 30, "TC1", True)}


def test_a_request_is_repeated_until_its_own_box_answers(rig):
    box, other = rig.box("b1"), rig.box("b2")
    box.status(sources=[wire.SourceStatus(name="rail", signal="track_circuit", state="running")])
    assert "Did you mean 'rail'" in rig.http.post("/api/capture-requests", json={"box": "b1", "source": "rial"}).text
    asked = rig.http.post("/api/capture-requests", json={"box": "b1", "after_s": 4}).json()
    other.publish(capture_wire.REPLY, wire.encode(Reply(id=asked["id"], refusal="not mine")))
    wait_until(lambda: len(box.received(capture_wire.REQUEST)) >= 2)
    request = wire.decode(Request, box.received(capture_wire.REQUEST)[1])
    assert (request.id, request.source, request.after_s) == (asked["id"], "rail", 4)
    box.publish(capture_wire.REPLY, wire.encode(Reply(id=request.id, refusal="turned off")))
    [state] = wait_until(lambda: [one for one in rig.http.get("/api/capture-requests").json() if one["cause"]])
    assert (state["state"], state["cause"]) == ("refused", "turned off")
