"""Changes from the desk: the config and the software, each once good and once bad, and upgrades that lose power."""

import tomllib

import tomlkit
from pytest import approx

from board.bench import BOX
from board.commissioning import CONFIG, check_level, check_sandbox
from board.power import cut_and_recover
from tests.orders import bundle, write_wheel

_TRIAL_S = 40
_ENDS = ("done", "refused", "reverted")


def good_config(bench):
    """The relay's source is left as it is, and the converter gets another channel: voltage1-voltage2."""
    sources = _sources(bench)
    sources[1]["settings"]["channels"] = ["voltage1-voltage2"]
    _send_config(bench, sources)
    _expect(bench, "done")
    tick = bench.next_record("tick")
    assert tick["mean_v"] == approx(-33 * 0.000001344e-3, rel=1e-3)
    return "the box takes another channel of its converter"


def bad_config(bench):
    sources = _sources(bench)
    sources[0]["settings"]["port"] = "nowhere"
    _send_config(bench, sources)
    cause = _expect(bench, "reverted")
    assert "nowhere" in cause
    check_level(bench)
    return f"the box goes back: {cause}"


def good_upgrade(bench):
    """A real bundle with one more library, which a released criterion then needs."""
    library = write_wheel(bench.folder, "railmaths", "1.0", {"railmaths.py": b"GAIN = 2\n"})
    bench.desk("install", "bundle", "--out=bundle-2", "--arch=x86_64", f"--library={library}")
    before = _build(bench)
    _send_upgrade(bench, "bundle-2")
    _expect(bench, "done")
    assert _build(bench) != before
    check_sandbox(bench)
    (bench.folder / "needy.py").write_text(_NEEDY)
    bench.desk("release", "build", "needy.py", "--key=criteria.key", "--out=needy.release", "--requires=railmaths")
    bench.desk("release", "push", "needy.release", "--stage=fleet", "--wait=0")
    assert bench.wait(lambda: bench.records("gain"), "the criterion that needs the library")[0]["value"] == 2
    bench.desk("release", "rollback", "needy", "--wait=0")
    return "the box runs the new build, and a criterion uses its new library"


def bad_upgrade(bench):
    before = _build(bench)
    _send_upgrade(bench, bundle(bench.folder / "bundle-3", {"wayside_agent/agent.py": "raise RuntimeError('spoilt')"}))
    cause = _expect(bench, "reverted")
    assert "spoilt" in cause
    check_level(bench)
    assert _build(bench) == before
    return f"the old software returns: {cause}"


def cuts_in_an_upgrade(bench):
    """The power fails while it fetches, twice while it installs, and while the new software is on trial."""
    before, folders = _build(bench), _software(bench)
    _send_upgrade(bench, bundle(bench.folder / "bundle-4", {"wayside_agent/agent.py": "# the fourth build\n"}))
    _reach(bench, "fetching")
    _cut(bench)
    for written in ("pyvenv.cfg", "lib/python3.11/site-packages/wayside_agent/agent.py"):
        is_new = "[ $file -nt /run/mark ] && break 2"
        files = f"/var/lib/wayside/software/*/{written}"
        bench.machine.run(f"touch /run/mark; while sleep 0.1; do for file in {files}; do {is_new} || :; done; done")
        _cut(bench)
    _reach(bench, "trying")
    cut_and_recover(bench)
    _expect(bench, "done")
    assert _build(bench) != before
    assert _software(bench) != folders
    return "4 cuts; the upgrade goes on after each, and ends well"


_NEEDY = """
import railmaths
from wayside import Criterion, Result

class Needy(Criterion):
    name = "needy"
    version = "1.0.0"
    signal = "converter"

    def process(self, block):
        yield Result("gain", block.first_sample, 0, {"value": railmaths.GAIN})
"""


def _cut(bench):
    bench.machine.cut_power()
    bench.machine.power_on(landlock=bench.machine.boots % 2 == 0)


def _sources(bench):
    return tomllib.loads(bench.machine.run(f"cat {CONFIG}"))["source"]


def _software(bench):
    return bench.machine.run("ls /var/lib/wayside/software")


def _build(bench):
    return bench.status()["remote"]["build"]


def _send_config(bench, sources):
    (bench.folder / "change.toml").write_text(tomlkit.dumps({"source": sources}))
    bench.desk("remote", "config", "change.toml", f"--box={BOX}", "--key=system.key", f"--trial={_TRIAL_S}")


def _send_upgrade(bench, folder):
    bench.desk("remote", "upgrade", folder, f"--box={BOX}", "--key=system.key", f"--trial={_TRIAL_S}")


def _reach(bench, *states):
    def reached():
        on_box = bench.cloud.get("/api/orders")[0]["boxes"][0]
        return on_box["state"] in (*states, *_ENDS) and on_box

    on_box = bench.wait(reached, f"the order to be {' or '.join(states)}", every_s=0.1)
    assert on_box["state"] in states, f"{on_box}\n{bench.journal()}"
    return on_box


def _expect(bench, state):
    """The cause, once the order has ended so and the agent runs."""
    cause = _reach(bench, state)["cause"]
    bench.wait_for_restart(None)
    return cause
