"""Signed releases, and a stand-in for a supervisor that may ask a box for anything at all."""

import itertools
import time

import paho.mqtt.client as mqtt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.agent.samples import ticker
from tests.servers import wait_until
from wayside.protocol import topics, wire
from wayside.protocol.desired import DESIRED, FETCH, PART, PART_BYTES, Assignment, Desired, Fetch, Part, Wanted
from wayside.protocol.release import Manifest, release_id, sign
from wayside.protocol.signing import public_key_of

KEY = Ed25519PrivateKey.generate()
TRUSTED = [public_key_of(KEY)]


def signed_ticker(version, key=KEY, name="ticker", manifest=None, **parts):
    files = {"ticker.py": ticker(name, version, **parts).encode()}
    content = {"name": name, "version": version, "signal": "track_circuit", "entry": "ticker.py", "files": files}
    return sign(Manifest(**{**content, **(manifest or {})}), key)


def push(cloud, data, stage="fleet", **promotion):
    """The release's id."""
    release = cloud.http.post("/api/releases", content=data).raise_for_status().json()["id"]
    reply = cloud.http.post(f"/api/releases/{release}/promote", json={"stage": stage, **promotion})
    assert reply.is_success, reply.text
    return release


class Impostor:
    """Serves any bytes as a release, as a captured supervisor could. The real one refuses much of this itself."""

    def __init__(self, broker, box):
        self._box, self._files, self._pushes = box, {}, itertools.count(1)
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_message = self._serve
        self._client.connect("127.0.0.1", broker.port)
        self._client.subscribe(topics.up(box.name, FETCH))
        self._client.loop_start()

    def wanted(self, data, order=None):
        self._files[release_id(data)] = data
        return Wanted(release=release_id(data), push=next(self._pushes), order=order)

    def state(self, *wanted, name="ticker", key_orders=()):
        """Ask for these, in order of preference, and give the message once the box has it."""
        criteria = {name: Assignment(active=list(wanted))} if wanted else {}
        desired = Desired(generation=time.time_ns(), criteria=criteria, key_orders=list(key_orders))

        def has_it():
            self.send(wire.encode(desired))
            return self._box.status().generation == desired.generation

        wait_until(has_it, "the box to take its desired state")
        return wire.encode(desired)

    def send(self, payload, leaf=DESIRED):
        self._client.publish(topics.down(self._box.name, leaf), payload, qos=1).wait_for_publish()

    def refusal_of(self, wanted):
        def cause():
            return next((one.cause for one in self._box.status().refusals if one.push == wanted.push), None)

        return wait_until(cause, "a refusal")

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def _serve(self, client, _, message):
        fetch = wire.decode(Fetch, message.payload)
        data = self._files[fetch.release]
        part = Part(**fetch.model_dump(), total=len(data), data=data[fetch.offset : fetch.offset + PART_BYTES])
        client.publish(topics.down(self._box.name, PART), wire.encode(part))
