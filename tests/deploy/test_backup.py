import gzip
import io
import shutil
import sqlite3
import tarfile
import threading
from contextlib import closing

import pytest

from tests.commands import wayside
from tests.deploy.cloud_site import CloudSite, is_accepted
from tests.servers import wait_until
from tests.supervisor.rig import Rig
from wayside import InputError
from wayside.captures.file import write_capture
from wayside_deploy.cloud.backup import back_up, restore
from wayside_drivers.example import example_of


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_running_supervisor_s_events_logins_and_captures_come_back(tmp_path, mosquitto):
    config, archive, capture = tmp_path / "supervisor.toml", tmp_path / "monday.tar", tmp_path / "train.capture"
    config.write_text('state_dir = "supervisor"\n')
    example = example_of("track_circuit")
    write_capture(capture, example.stream, [example.block.cut(0, 8000)])
    with Rig(tmp_path, mosquitto) as rig:
        rig.box("b1").event("knock", number=7)
        stored = rig.http.post("/api/captures", content=capture.read_bytes()).raise_for_status().json()
        download = rig.http.get(f"/api/captures/{stored['id']}/file").raise_for_status().content
        assert wayside("backup", "--config", config, "--out", archive).returncode == 0
        assert "Stop it first" in wayside("restore", archive, "--config", config, "--replace").stderr
        token = rig.token
    assert archive.stat().st_mode & 0o077 == 0
    shutil.rmtree(tmp_path / "supervisor")
    assert wayside("restore", archive, "--config", config).returncode == 0
    with Rig(tmp_path, mosquitto) as rig:
        http = rig.client(token)
        assert [event["fields"] for event in http.get("/api/events").json()] == [{"number": 7}]
        assert len(http.get("/api/series", params={"kind": "knock"}).json()) == 1
        assert http.get(f"/api/captures/{stored['id']}/file").content == download


def test_on_a_new_machine_the_old_boxes_connect_and_the_revoked_stay_out(tmp_path):
    (tmp_path / "old").mkdir(), (tmp_path / "new").mkdir()
    with CloudSite(tmp_path / "old") as old:
        boxes = [old.enrol("kept"), old.enrol("stolen")]
        old.http.post("/api/identity/boxes/stolen/revoke").raise_for_status()
        assert wayside("backup", "--config", old.config, "--out", tmp_path / "all.tar").returncode == 0
    new = CloudSite(tmp_path / "new")
    assert wayside("restore", tmp_path / "all.tar", "--config", new.config, "--replace").returncode == 0
    new.init()
    with new:
        kept, stolen = (box.model_copy(update={"url": f"mqtts://localhost:{new.ports['broker']}"}) for box in boxes)
        wait_until(lambda: not is_accepted(stolen), "the broker to learn of the revocation", every_s=0.2)
        assert is_accepted(kept)


@pytest.fixture
def state(tmp_path):
    folder = tmp_path / "state"
    (folder / "captures").mkdir(parents=True)
    (folder / "captures/é 1.capture").write_bytes(b"samples" * 1000)
    with closing(sqlite3.connect(folder / "supervisor.db")) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE a (n); CREATE TABLE b (n);")
    return folder


def test_a_database_that_is_being_written_is_saved_at_one_instant(state, tmp_path):
    started, done = threading.Event(), threading.Event()

    def write():
        with closing(sqlite3.connect(state / "supervisor.db")) as db:
            while not done.is_set():
                db.executescript("BEGIN; INSERT INTO a VALUES (1); INSERT INTO b VALUES (1); COMMIT")
                started.set()

    writer = threading.Thread(target=write)
    writer.start()
    started.wait()
    try:
        back_up(state, tmp_path / "b.tar")
    finally:
        done.set()
        writer.join()
    restore(tmp_path / "b.tar", tmp_path / "restored", replace=False)
    with closing(sqlite3.connect(tmp_path / "restored/supervisor.db")) as db:
        a, b = db.execute("SELECT (SELECT COUNT(*) FROM a), (SELECT COUNT(*) FROM b)").fetchone()
    assert a == b > 0


def test_the_present_state_is_only_ever_moved_aside_and_a_compressed_backup_serves(state, tmp_path):
    back_up(state, tmp_path / "b.tar")
    (tmp_path / "b.tgz").write_bytes(gzip.compress((tmp_path / "b.tar").read_bytes()))
    (state / "later").write_text("news")
    before = files_in(state)
    with pytest.raises(InputError, match="is not empty"):
        restore(tmp_path / "b.tgz", state, replace=False)
    _, aside = restore(tmp_path / "b.tgz", state, replace=True)
    assert files_in(aside) == before
    assert sorted(map(str, files_in(state))) == ["captures/é 1.capture", "supervisor.db"]


def holding(name, kind=tarfile.REGTYPE):
    member, data = tarfile.TarInfo(name), io.BytesIO()
    member.type, member.linkname = kind, "../.."
    with tarfile.open(fileobj=data, mode="w") as archive:
        archive.addfile(member)
    return lambda _: data.getvalue()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:5000], "cut short"),
        (lambda data: b"", "not a Wayside backup"),
        (lambda data: data.replace(b"samples", b"simples", 1), "1.capture' does not match its checksum"),
        (lambda data: data.replace(b'"format":1', b'"format":2'), "has format 2"),
        (holding("state/../../escaped"), "it holds"),
        (holding("state//escaped"), "it holds"),
        (holding("state/link", tarfile.SYMTYPE), "it holds"),
    ],
)
def test_a_bad_backup_changes_nothing(state, tmp_path, spoil, cause):
    archive = tmp_path / "b.tar"
    back_up(state, archive)
    archive.write_bytes(spoil(archive.read_bytes()))
    before = files_in(tmp_path)
    with pytest.raises(InputError, match=cause):
        restore(archive, state, replace=True)
    assert files_in(tmp_path) == before


def test_a_damaged_database_gives_no_backup(state, tmp_path):
    (state / "supervisor.db").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match=r"supervisor\.db cannot be backed up"):
        back_up(state, tmp_path / "b.tar")
    assert list(tmp_path.iterdir()) == [state]
