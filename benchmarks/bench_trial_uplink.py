"""One circuit's uplink during a trial: the default criteria, and three other settings of `shunt-loss` in shadow."""

import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.bench_uplink import _accelerated_box, _link_bytes
from benchmarks.live_site import servers, wait_until_running
from benchmarks.measure import report
from tests.releases import KEY, TRUSTED, push
from tests.servers import free_port, wait_until
from wayside.protocol.release import Manifest, sign
from wayside_agent.captures.settings import CaptureSettings

_SIGNAL_S = 600


def _day_mb(site, port):
    """Bytes for each second of signal that was judged, so that a busy machine does not flatter the figure."""

    def now():
        rows = site.influxdb.query("SELECT last(end_sample) FROM judged")
        return _link_bytes(port), rows[0]["last"]

    wait_until(lambda: site.cloud.records("judged"), "the first records", 120, every_s=1)
    rate_hz, first = site.cloud.box("trial")["status"]["sources"][0]["rate_hz"], now()
    while (last := now())[1] - first[1] < _SIGNAL_S * rate_hz:
        time.sleep(1)
    return (last[0] - first[0]) / (last[1] - first[1]) * rate_hz * 86_400 / 1e6 + CaptureSettings().automatic_daily_mb


def main():
    with tempfile.TemporaryDirectory() as folder:
        certificate, key, port = Path(folder, "cert.pem"), Path(folder, "key.pem"), free_port()
        request = ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-keyout", key, "-out", certificate]
        subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run([*request, *subject], check=True, capture_output=True)
        listener = f"allow_anonymous true\nlistener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"
        config = {"broker": {"url": f"mqtts://127.0.0.1:{port}", "ca_file": str(certificate)}, "trusted_keys": TRUSTED}
        criteria = ("track-circuit", "shunt-loss", "track-code", "track-diagnosis")
        with servers(mosquitto_config=listener) as site, _accelerated_box(site, "trial", 1, criteria, **config) as box:
            wait_until_running(box)
            plain_mb = _day_mb(site, port)
            for hold_s in (2, 3, 4):
                about = {"name": "shunt-loss", "version": f"1.{hold_s}.0", "signal": "track_circuit"}
                push(site.cloud, sign(Manifest(**about, settings={"hold_s": hold_s}), KEY), "shadow")
            wait_until(lambda: sum(one.shadow for one in box.status().criteria) == 3, "three shadows", 200)
            wait_until_running(box)
            day_mb = _day_mb(site, port)
    measured = f"{day_mb:.1f} MB a day over TLS, with what automatic captures may use"
    report("uplink, 1 circuit, three shadows", measured, f"{plain_mb:.1f} MB with no shadow", "10 MB", day_mb <= 10)


if __name__ == "__main__":
    main()
