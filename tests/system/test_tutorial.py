"""docs/write-a-criterion.md, followed to the letter."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx

from tests.servers import Process, wait_until

TUTORIAL = Path(__file__).parents[2] / "docs" / "write-a-criterion.md"


def test_the_tutorial_ends_with_the_criterion_running_on_the_demo(tmp_path):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    source, details = tmp_path / "half-shunt" / "criterion.py", tmp_path / "demo" / "demo.json"
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(), re.MULTILINE | re.DOTALL)
    at = next(index for index, (_, text) in enumerate(blocks) if text.startswith("wayside demo"))

    def run(script):
        done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout

    printed = ""
    for language, text in blocks[:at]:
        if language == "diff":
            old, new = (line[1:] for line in text.splitlines())
            assert old in source.read_text()
            source.write_text(source.read_text().replace(old, new))
        else:
            printed += run(text)
    assert len(re.findall(r"^ok ", printed, re.MULTILINE)) == 10
    scores = dict(re.findall(r"(limit=\S+|track-circuit) .*?(\d+ +\d+) +\d+%", printed))
    assert (scores["limit=0.6"].split(), scores["track-circuit"].split()) == (["6", "0"], ["0", "6"])
    assert re.search(r"^candidate .*", printed, re.MULTILINE).group().count("limit=0.6")

    # Any free port, because another test's demo may be starting too.
    demo = Process(["env", "-C", tmp_path, *blocks[at][1].split(), "--port", 0], tmp_path / "demo.log", env)
    demo.is_ready = details.exists
    with demo:
        run("".join(text for _, text in blocks[at + 1 :]))
        about = json.loads(details.read_text())
        http = httpx.Client(
            base_url=about["url"], headers={"Authorization": f"Bearer {about['token']}"}, trust_env=False
        )

        def sees_the_rust():
            events = http.get("/api/events", params={"criterion": "half-shunt", "channel": 1}, timeout=60).json()
            return any(event["fields"]["state"] == "loss_of_shunt" for event in events)

        wait_until(sees_the_rust, "the criterion to see the train on rust", 150, every_s=0.5)
        assert demo.stop() == 0
