"""A box's own settings through later releases, with the commands that an engineer types."""

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, ramp
from tests.commands import wayside
from tests.servers import wait_until
from wayside.protocol.signing import create_key, public_key_of


def test_a_box_keeps_its_own_setting_until_a_release_names_it(tmp_path, mosquitto):
    keys, code = [public_key_of(create_key(tmp_path / "key"))], write_ticker(tmp_path)
    box = Box(tmp_path / "b", mosquitto.url, [ramp(code)], name="box-b", trusted_keys=keys)

    def push(version, *settings, options=()):
        file = tmp_path / f"{version}.release"
        built = wayside(
            "release", "build", code, "--key", tmp_path / "key", "--out", file, "--version", version, *settings
        )
        assert built.returncode == 0, built.stderr
        done = wayside("release", "push", file, "--stage", "fleet", *options, env=cloud.command_env)
        assert done.returncode == 0, done.stderr
        return done

    def labels_of(version):
        return wait_until(lambda: {one["label"] for one in cloud.records("tick") if one["version"] == version}, version)

    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud:
        with box:
            cloud.wait_for_box("box-b")
        wait_until(lambda: cloud.box("box-b")["state"] == "offline", "the will")
        # The box is away for the release that names it.
        assert 'label: as in its config -> "mine"' in push("1.1", "--set-box", "box-b:label=mine").stdout
        done = push("1.2", "--set", "label=general", "--set-box", "boxb:every=50")
        assert 'label: stays "mine", from release 1.1, for this box' in done.stdout
        assert "settings for 'boxb', but there is no such box. Did you mean 'box-b'?" in done.stderr
        with box:
            assert labels_of("1.2") == {"mine"}
            reset = ("--set", "label=general", "--reset-box", "box-b:label")
            assert 'label: "mine" -> "general"' in push("1.3", *reset, options=["--dry-run"]).stdout
            assert cloud.get("/api/releases")[0]["state"] == "uploaded"
            push("1.3", *reset)
            assert labels_of("1.3") == {"general"}
            push("1.4")
            assert labels_of("1.4") == {"plain"}
