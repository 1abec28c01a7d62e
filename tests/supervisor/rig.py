"""A supervisor in the test's own process, and boxes that speak the wire format to it through a real broker."""

import secrets
import threading
import time
from collections import defaultdict
from itertools import count, pairwise

import httpx

from tests.servers import free_port, wait_until
from wayside.protocol import topics, wire
from wayside.protocol.broker import Broker
from wayside.settings import validate
from wayside_supervisor.config import Config
from wayside_supervisor.server import Server


def series(kind, times_ns, *, criterion="probe", version="1.0.0", source="rail", channel=0, shadow=False, **fields):
    """One wire Series, for a batch that starts at 0. Each field is a list with a value for each time."""
    steps_ns = [later - earlier for earlier, later in pairwise([0, *times_ns])]
    tags = {"criterion": criterion, "version": version, "source": source, "channel": channel, "shadow": shadow}
    return wire.Series(kind=kind, steps_ns=steps_ns, fields=fields, **tags)


class FakeBox:
    def __init__(self, broker_url, name, now_ns=time.time_ns, client_id=None):
        self.name, self.now_ns, self.boot = name, now_ns, secrets.token_hex(8)
        self._sequences = count()
        self._received = defaultdict(list)
        subscribed = threading.Event()
        broker = Broker(url=broker_url)
        self.client = broker.client(client_id or name)
        self.client.will_set(topics.up(name, topics.STATUS), wire.encode(wire.Status(boot=self.boot, online=False)), 1)
        self.client.on_connect = lambda *_: self.client.subscribe([(topics.down(name, "#"), 1), (topics.HELLO, 0)])
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _c, _d, m: self._received[m.topic.rpartition("/")[2]].append(m.payload)
        self.client.connect(broker.host, broker.port)
        self.client.loop_start()
        assert subscribed.wait(60)

    def publish(self, leaf, payload, qos=0):
        self.client.publish(topics.up(self.name, leaf), payload, qos).wait_for_publish(60)

    def received(self, leaf):
        return list(self._received[leaf])

    def acks(self):
        return [wire.decode(wire.Ack, payload) for payload in self.received(topics.ACK)]

    def acked(self):
        """The sequence numbers that the supervisor has called stored, as often as it has."""
        return [sequence for ack in self.acks() for sequence in ack.stored.get(self.boot, [])]

    def status(self, **fields):
        """Send a Status, and wait for the answer if it gets one."""
        status = wire.Status(**{"boot": self.boot, "sent_ns": time.time_ns(), **fields})
        self.publish(topics.STATUS, wire.encode(status), qos=1)
        if status.online:
            wait_until(lambda: any(ack.echo_ns == status.sent_ns for ack in self.acks()), "an answer", every_s=0.005)

    def batch(self, tables, clock="synced"):
        return wire.Batch(boot=self.boot, sequence=next(self._sequences), start_ns=0, clock=clock, series=tables)

    def send(self, leaf, content, wait=True, clock="synced"):
        """Send a Batch, or a list of Series as a new one. Gives the Batch."""
        batch = content if isinstance(content, wire.Batch) else self.batch(content, clock)
        before = self.acked().count(batch.sequence)
        self.publish(leaf, wire.encode(batch))
        if wait:
            wait_until(lambda: self.acked().count(batch.sequence) > before, "the acknowledgement", every_s=0.005)
        return batch

    def event(self, kind, *, time_ns=None, clock="synced", **rest):
        """Send one event and wait until it is stored. `rest` holds the tags that `series` takes, and the fields."""
        tags = {
            name: rest.pop(name) for name in ("criterion", "version", "source", "channel", "shadow") if name in rest
        }
        fields = {name: [float(value) if type(value) is int else value] for name, value in rest.items()}
        times_ns = [self.now_ns() if time_ns is None else time_ns]
        return self.send(topics.EVENTS, [series(kind, times_ns, **tags, **fields)], clock=clock)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Rig:
    """`config` holds keys of the supervisor's config file. `now_ns` is its clock, and that of its boxes."""

    def __init__(self, folder, mosquitto, influxdb=None, now_ns=time.time_ns, **config):
        values = {"state_dir": folder / "supervisor", "broker": {"url": mosquitto.url}, **config}
        values["http"] = {"port": free_port(), **config.get("http", {})}
        if influxdb:
            values["influx"] = {"url": influxdb.url, **config.get("influx", {})}
        self.config = validate(Config, values, "the rig")
        self.now_ns = now_ns
        self.server = None
        self._to_close = []

    def start(self):
        self.server = Server(self.config, self.now_ns).__enter__()
        self.supervisor, self.app, self.url = self.server.supervisor, self.server.app, self.server.url
        self.token = (self.config.state_dir / "admin.token").read_text().strip()
        self.env = {"WAYSIDE_SUPERVISOR": self.url, "WAYSIDE_TOKEN": self.token}
        self.http = self.client(self.token)
        wait_until(lambda: self.supervisor.link.connected, "the supervisor to subscribe", every_s=0.005)
        return self

    def stop(self):
        if self.server:
            self.server.__exit__()
            self.server = None

    def restart(self):
        self.stop()
        return self.start()

    def client(self, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._to_close.append(
            httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False, verify=False)
        )
        return self._to_close[-1]

    def http_as(self, role):
        """A client for a user who has this role, and is named after it."""
        if role not in [user.name for user in self.supervisor.users.accounts()]:
            self.supervisor.users.add(role, role)
        return self.client(self.supervisor.users.new_token(role))

    def box(self, name="b1", **options):
        self._to_close.append(FakeBox(self.config.broker.url, name, self.now_ns, **options))
        return self._to_close[-1]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        closing = [threading.Thread(target=resource.close) for resource in self._to_close]
        for thread in closing:
            thread.start()
        self.stop()
        for thread in closing:
            thread.join()
