"""A main process and an ingest-only worker on one shared subscription."""

import time

from tests.servers import wait_until
from tests.supervisor.rig import Rig, series
from wayside.protocol import topics
from wayside_supervisor.ingest.worker import Worker

NOW = time.time_ns()


def test_a_worker_takes_its_share_once_and_follows_the_main_processes_rules(tmp_path, mosquitto, influxdb):
    with Rig(tmp_path, mosquitto, influxdb, share_group="ingest") as rig:
        box, tally = rig.box(), rig.supervisor.tally
        box.send(topics.SERIES, [series("level", [NOW], v=[0.0])])
        config = rig.config.model_copy(update={"name": "w2", "ingest_only": True, "state_dir": tmp_path / "none"})
        with Worker(config) as worker:
            wait_until(lambda: worker.link.connected)
            box.status()
            for n in range(1, 11):
                box.send(topics.SERIES, [series("level", [NOW + n], v=[float(n)])])
            box.event("obstacle", active=True)
            wait_until(lambda: tally.counts("b1")["batches"] == 12)
            assert 4 <= tally.counts("b1")["batches_by_workers"] <= 5
            assert box.acked() == list(range(12))
            assert [row["v"] for row in influxdb.query("SELECT v FROM level")] == list(range(11))

            for n in range(2):
                box.send(topics.SERIES, [series("level", [NOW - n], v=["text"])])
            assert len(rig.supervisor.ingest.set_aside.entries()) == 2

            rig.supervisor.fleet.revoke("b1")
            wait_until(lambda: worker.link.is_revoked("b1"))
            for _ in range(2):
                box.send(topics.SERIES, [series("level", [NOW + 99], v=[99.0])], wait=False)
            wait_until(lambda: tally.counts("b1").get("ignored") == 2)
        assert len(box.acked()) == 14
        assert not config.state_dir.exists()
