"""Workers are forked from the agent to share its memory, and must still inherit none of its secrets."""

from pathlib import Path

from tests.agent.samples import write_ticker
from tests.boxes import Box, ramp
from tests.servers import wait_until


def found_in(process, texts):
    found = set()
    with Path(f"/proc/{process.pid}/mem").open("rb", buffering=0) as memory:
        for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines():
            span, rights = line.split()[:2]
            if rights == "rw-p":
                start, end = (int(address, 16) for address in span.split("-"))
                memory.seek(start)
                data = memory.read(end - start)
                found |= {text for text in texts if text.encode() in data}
    return found


def test_no_secret_of_the_config_or_the_environment_is_anywhere_in_a_worker(tmp_path, mosquitto):
    secrets = {"swordfish-of-the-config", "swordfish-of-the-environment"}
    login = {"username": "box-1", "password": min(secrets)}
    box = Box(tmp_path / "box", mosquitto.url, [ramp(write_ticker(tmp_path))], broker=login)
    box.env["SITE_TOKEN"] = max(secrets)
    with box:
        wait_until(box.running, "the criterion")
        (worker,), (driver,) = box.workers(), box.drivers()
        assert "wayside zygote" in " ".join(worker.cmdline())
        assert found_in(box.processes()[0], secrets) == secrets
        assert found_in(driver, secrets) == {max(secrets)}
        assert found_in(worker, secrets) == set()
