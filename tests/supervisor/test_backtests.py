import pytest

from tests.captures import level_source, passage, simulated
from tests.commands import wayside
from tests.releases import KEY
from tests.servers import wait_until
from tests.supervisor.rig import Rig
from wayside.protocol.release import Manifest, sign
from wayside_agent import sandbox


@pytest.fixture
def rig(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto, rollouts={"require_backtest": True}) as rig:
        for seed, residual in enumerate([0.05, 0.05, 0.3]):
            rig.http.post("/api/captures", content=passage(tmp_path / "a.capture", residual, seed=seed).read_bytes())
        yield rig


def upload(rig, version, **parts):
    files = {"level.py": level_source(version=version, **parts).encode()}
    return upload_manifest(rig, name="level", version=version, entry="level.py", files=files)


def upload_manifest(rig, **content):
    data = sign(Manifest(signal="track_circuit", **content), KEY)
    return rig.http.post("/api/releases", content=data).raise_for_status().json()["id"]


def backtest(rig, release):
    path = f"/api/backtests/{release}"
    rig.http.post(path).raise_for_status()
    return wait_until(lambda: (report := rig.http.get(path).json())["state"] != "running" and report, timeout_s=200)


def promote(rig, release):
    return rig.http.post(f"/api/releases/{release}/promote", json={"stage": "fleet"})


def test_only_a_release_that_passes_reaches_the_fleet_and_the_next_must_match_it(rig):
    good = upload(rig, "1.0.0", limit=0.5)
    assert "back-test" in promote(rig, good).text
    report = backtest(rig, good)
    assert (report["state"], report["candidate"]["hits"], report["incumbent"]) == ("passed", 3, None)
    rig.restart()
    assert promote(rig, good).is_success
    deaf = upload(rig, "1.1.0", limit=0.2)
    done = wayside("capture", "backtest", deaf, env=rig.env)
    assert done.returncode == 1
    assert "it detects 2 of 3, and the incumbent 3" in done.stderr
    assert not promote(rig, deaf).is_success


def test_a_release_that_is_always_on_fails(rig):
    report = backtest(rig, upload(rig, "1.0.0", limit=9))
    assert report["reasons"] == [
        "it raises 6 false alarms where 0 are allowed",
        "it is active for 97% of the time labelled clear",
    ]


def test_released_code_cannot_read_the_supervisors_state_or_write_outside_its_scratch(rig, tmp_path):
    token = rig.config.state_dir / "admin.token"
    named = passage(tmp_path / "b.capture", seed=9, settings={"level": {"limit": 0.5}, "other": {"map": str(token)}})
    rig.http.post("/api/captures", content=named.read_bytes()).raise_for_status()
    for version, code in (("1", f"open({str(token)!r})"), ("2", f"open({str(tmp_path / 'escaped')!r}, 'w')")):
        report = backtest(rig, upload(rig, version, limit=0.5, on_start=code))
        assert report["state"] == "failed"
        assert all("PermissionError" in reason for reason in report["reasons"])
    assert not (tmp_path / "escaped").exists()


def test_nothing_runs_where_the_sandbox_cannot_hold(rig, monkeypatch):
    monkeypatch.setattr(sandbox, "missing_protections", lambda: ["No Landlock."])
    [reason] = backtest(rig, upload(rig, "1", limit=0.5))["reasons"]
    assert "was not run. No Landlock." in reason


def test_new_settings_for_a_built_in_are_compared_with_the_built_in(rig, tmp_path):
    for entry in rig.http.get("/api/captures").json():
        rig.http.delete(f"/api/captures/{entry['id']}")
    release = upload_manifest(rig, name="third-harmonic", version="1.1", settings={"sigmas": 1e9})
    assert "no labelled track_circuit capture" in backtest(rig, release)["reasons"][0]
    for path in simulated(tmp_path / "rust", "rust", range(3)):
        rig.http.post("/api/captures", content=path.read_bytes()).raise_for_status()
    report = backtest(rig, release)
    assert (report["label"], report["reasons"]) == ("loss_of_shunt", ["it detects 0 of 3, and the incumbent 3"])
