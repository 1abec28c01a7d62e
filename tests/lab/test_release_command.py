import json

import pytest

from tests.agent.samples import ticker, write_ticker
from tests.boxes import Box, Cloud, ramp
from tests.commands import wayside
from tests.servers import wait_until
from wayside import InputError
from wayside_lab.releases.building import Recipe, build_manifest


def test_an_engineer_s_day(tmp_path, mosquitto):
    key = tmp_path / "me.key"
    trusted = [wayside("release", "keygen", "--out", key).stdout.strip()]
    sources = [ramp({"use": str(write_ticker(tmp_path)), "settings": {"every": 50}})]
    with (
        Cloud(tmp_path / "cloud", mosquitto.url) as cloud,
        Box(tmp_path / "box", mosquitto.url, sources, trusted_keys=trusted) as box,
    ):

        def release(*arguments, code=0):
            done = wayside("release", *arguments, env=cloud.command_env)
            assert done.returncode == code, done.stderr
            return done.stdout + done.stderr

        def build_and_push(path, *options, key=key, code=0):
            release("build", path, "--key", key, "--out", tmp_path / "r", *options)
            return release("push", tmp_path / "r", "--stage", "fleet", "--wait", 100, code=code)

        cloud.wait_for_box(box.name)
        assert "box-1  running" in build_and_push(write_ticker(tmp_path, version="1.1.0"))
        recipe = tmp_path / "tuned.toml"
        recipe.write_text('criterion = "ticker"\nsignal = "track_circuit"\nversion = "1.2.0"\nsettings.label = "all"')
        build_and_push(recipe, "--set-box", "box-1:label=mine")
        tuned = wait_until(lambda: len(ticks := cloud.records("tick", version="1.2.0")) > 1 and ticks)
        assert (tuned[0]["label"], tuned[1]["index"] - tuned[0]["index"]) == ("mine", 50)

        stranger = wayside("release", "keygen", "--out", tmp_path / "other.key").stdout.strip()
        said = build_and_push(write_ticker(tmp_path, version="1.3.0"), key=tmp_path / "other.key", code=1)
        assert f"box-1: wrong key: it is signed by {stranger}" in said
        wait_until(lambda: json.loads(release("status", "--json"))[0]["state"] == "halted")
        release("keys", "--key", key, "--add", stranger)
        release("promote", "ticker@1.3.0", "--stage", "fleet", "--wait", 100)
        assert box.running() == {"ticker": "1.3.0"}

        release("rollback", "ticker", "--wait", 100)
        wait_until(lambda: box.running() == {"ticker": "1.2.0"})
        release("rollback", "ticker", "--to", "1.1.0", "--key", key, "--wait", 100)
        assert box.running() == {"ticker": "1.1.0"}
        assert "release rolled back" in release("audit")
        assert "unsigned" in release("push", recipe, "--stage", "fleet", code=2)


def test_a_folder_is_packed_without_its_tests_and_none_of_its_code_is_run(tmp_path):
    (tmp_path / "criterion.py").write_text(ticker(top="raise SystemExit"))
    for name in ("table.csv", "test_it.py", ".env", "old.release"):
        (tmp_path / name).touch()
    (tmp_path / "release.toml").write_text('requires = ["numpy"]')
    manifest = build_manifest(tmp_path, Recipe(version="2.0"))
    assert (sorted(manifest.files), manifest.version, manifest.requires) == (
        ["criterion.py", "table.csv"],
        "2.0",
        ["numpy"],
    )


@pytest.mark.parametrize(
    ("prepare", "recipe", "message"),
    [
        (lambda folder: (folder / "me.key").write_text("-----BEGIN PRIVATE KEY-----"), {}, "is a private key"),
        (lambda folder: (folder / "link").symlink_to(__file__), {}, "leaves the folder"),
        (lambda folder: (folder / "criterion.py").write_text("def"), {}, "not valid Python"),
        (lambda folder: None, {"version": "tuesday"}, "cannot order the version"),
        (lambda folder: None, {"settings": {"evry": 1}}, "Did you mean 'every'"),
        (lambda folder: None, {"boxes": {"b1": {"every": "often"}}}, "settings for b1: every"),
    ],
)
def test_what_cannot_be_built_says_why(tmp_path, prepare, recipe, message):
    (tmp_path / "criterion.py").write_text(ticker())
    prepare(tmp_path)
    with pytest.raises(InputError, match=message):
        build_manifest(tmp_path, Recipe(**recipe))


def test_a_release_of_settings_carries_the_files_that_they_name(tmp_path):
    for box, end_m in (("east", 900), ("west", 1000)):
        (tmp_path / box).mkdir()
        (tmp_path / box / "ties.csv").write_text(f"channel,chainage_m\n0,0\n100,{end_m}\n")
    recipe = tmp_path / "tied.toml"
    recipe.write_text('criterion = "das-trains"\nversion = "1.1.0"\nboxes.east.geometry = "east/ties.csv"\n')
    manifest = build_manifest(recipe, Recipe())
    assert manifest.box_settings == {"east": {"geometry": "ties.csv"}}
    assert manifest.files == {"ties.csv": (tmp_path / "east" / "ties.csv").read_bytes()}
    with pytest.raises(InputError, match=r"another file called ties\.csv"):
        build_manifest(recipe, Recipe(boxes={"west": {"geometry": "west/ties.csv"}}))
