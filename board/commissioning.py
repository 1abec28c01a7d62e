"""From a bare board to a box that delivers: the steps of docs/install-a-box.md, with the values checked."""

import tomllib

import tomlkit
from pytest import approx

from board.bench import BOX, PROBE
from board.disk import TONES

CONFIG = "/etc/wayside/box.toml"
METER_V = 0.7
CONVERTER_V = (7 + 7) * 0.001333e-3
"""The kernel's dummy converter gives 7, with an offset of 7 and a scale of 0.001333 mV."""
_RELAY_LINE = "/sys/devices/platform/gpio-sim.0/gpiochip0/sim_gpio2/pull"

_SOURCES = [
    {
        "name": "circuits",
        "driver": "sound-card",
        "signal": "track_circuit",
        "settings": {"port": "snd_aloop.0", "relay_gpio": {"lines": {"0": 2}, "bias": "as_is"}},
        "criterion": [{"use": "track-circuit"}],
    },
    {
        "name": "converter",
        "driver": "iio",
        "signal": "converter",
        "settings": {"device": "converter", "trigger": "timer", "channels": ["voltage0"], "rate_hz": 50},
        "criterion": [{"use": "probe.py"}],
    },
]


def install(bench):
    files = {"--trust": "criteria.key", "--system-key": "system.key"}
    keys = [f"{flag}={bench.desk('release', 'keygen', '--out', file)}" for flag, file in files.items()]
    bench.prepare_card()
    bench.machine.power_on()
    said = bench.machine.run(f"sh /root/bundle/install.sh --box={BOX} {' '.join(keys)}")
    assert "The agent is running" in said, said
    assert (bench.unit("ActiveState"), bench.unit("User")) == ("active", "wayside")
    bench.machine.run("systemctl stop wayside")
    return f"{bench.machine.run('du -sL --block-size=1MB /opt/wayside/current/lib').split()[0]} MB of libraries"


def enrol(bench):
    said = bench.machine.run(f"echo {bench.cloud.invite(BOX)} | wayside enrol --supervisor {bench.cloud.url}")
    assert f"Enrolled as {BOX}" in said, said
    config = tomllib.loads(bench.machine.run(f"cat {CONFIG}"))
    # The guest's time runs slow while it computes, and the broker must not take that for silence.
    config["broker"]["keepalive_s"] = 600
    config |= {"source": _SOURCES, "uplink": {"flush_s": 2, "status_s": 5}}
    bench.machine.write(CONFIG, tomlkit.dumps(config))
    bench.machine.run("install -m 644 /root/probe.py /etc/wayside")
    return said.splitlines()[0]


def calibrate(bench):
    bench.machine.run(f"wayside calibrate --channel 0 --rms-v {METER_V}")
    [volts] = tomllib.loads(bench.machine.run(f"cat {CONFIG}"))["source"][0]["settings"]["full_scale_v"]
    assert volts == approx(METER_V * 2**0.5 / TONES["near"][1], rel=0.002)
    return f"full scale is {volts} V"


def deliver(bench):
    bench.machine.run("systemctl start wayside")
    bench.wait_for_restart(None)
    level, tick = check_level(bench), bench.next_record("tick")
    assert (tick["mean_v"], tick["rate_hz"]) == (approx(CONVERTER_V, rel=1e-4), 50)
    later = bench.next_record("tick")
    counted_hz = (later["end_sample"] - tick["end_sample"]) / (later["time_ns"] - tick["time_ns"]) * 1e9
    assert counted_hz == approx(50, rel=0.02)
    assert float(bench.machine.run("cat /sys/bus/iio/devices/trigger0/sampling_frequency")) == 50
    return f"the card reads {level:.1f} mV, and the converter {tick['mean_v'] * 1e6:.2f} µV at {counted_hz:.1f} Hz"


def check_level(bench):
    """The other card would read 280 mV."""
    level = bench.next_record("level")["rms_mv"]
    assert level == approx(1000 * METER_V, rel=0.02)
    return level


def relay(bench):
    """The track is clear throughout, so a relay that drops disagrees with the receiver."""
    assert not [one for one in bench.records("relay_mismatch") if one["active"]]
    for pull, is_wrong in (("pull-up", True), ("pull-down", False)):
        bench.machine.run(f"echo {pull} > {_RELAY_LINE}")

        def is_reported(is_wrong=is_wrong):
            return [one["active"] for one in bench.records("relay_mismatch")][-1:] == [is_wrong]

        bench.wait(is_reported, f"the relay to follow {pull}")
    assert "relay_mismatch" in [alarm["condition"] for alarm in bench.cloud.get("/api/alarms", view="all")]
    return "a GPIO line raises and ends the relay's alarm"


def doctor(bench):
    said, code = bench.machine.run("wayside doctor", check=False)
    lines = [line.split()[:2] for line in said.splitlines()]
    assert code == 0, said
    assert all(["ok", check] in lines for check in ("agent", "sandbox", "certificate", "broker")), said
    return "no check fails"


def release(bench):
    """The agent's user can read the box's key, so only the sandbox keeps it from a criterion."""
    key = tomllib.loads(bench.machine.run(f"cat {CONFIG}"))["broker"]["key_file"]
    bench.machine.run(f"setpriv --reuid=wayside --regid=wayside --clear-groups cat {key} >/dev/null")
    files = f'files=["{key}", "{CONFIG}", "probe.py"]'
    bench.desk(
        "release", "build", PROBE, "--key=criteria.key", "--out=probe.release", "--version=2.0.0", "--set", files
    )
    bench.desk("release", "push", "probe.release", "--stage=fleet", "--wait=0")
    check_sandbox(bench)
    return "with Landlock, it reads its own file, and neither the key nor the config"


def check_sandbox(bench):
    assert bench.next_record("tick", lambda tick: tick["version"] == "2.0.0")["readable"] == "probe.py"
    assert bench.status()["health"]["sandboxed"] is True


def watchdog(bench):
    boot = bench.status()["boot"]
    bench.machine.run(f"kill -STOP {bench.unit('MainPID')}")
    bench.wait_for_restart(boot)
    assert "Watchdog timeout" in bench.machine.run("journalctl --no-pager -b -u wayside")
    check_level(bench)
    return "systemd restarts a stopped agent"
