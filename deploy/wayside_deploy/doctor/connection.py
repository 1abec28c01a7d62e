"""The box's certificate, and its way to the broker."""

import socket
import ssl
import stat
import time
from collections.abc import Iterator
from datetime import datetime

from wayside import InputError
from wayside.protocol import identity
from wayside.protocol.broker import Broker
from wayside.protocol.wire import Status
from wayside_agent.config import AgentConfig
from wayside_deploy.box.places import RESTART
from wayside_deploy.doctor.finding import Finding

_PATIENCE_S = 15.0
_ENROL = "Get a token with 'wayside identity token', then: sudo wayside enrol --supervisor URL"


def check_certificate(config: AgentConfig, now: datetime) -> Iterator[Finding]:
    broker = config.broker
    if broker.cert_file is None:
        yield Finding("warn", "certificate", "the box has none", _ENROL)
        return
    key_file = broker.key_file or broker.cert_file
    try:
        certificate = identity.read_certificate(broker.cert_file)
        broker.client(config.box)
    except InputError as error:
        yield Finding("FAIL", "certificate", str(error), _ENROL)
        return
    if stat.S_IMODE(key_file.stat().st_mode) & 0o007:
        yield Finding("FAIL", "certificate", "every user can read its key", f"sudo chmod 600 {key_file}")
    name, left = identity.name_of(certificate), certificate.not_valid_after_utc - now
    date = f"{certificate.not_valid_after_utc:%Y-%m-%d}"
    renew = f"The agent renews it once it can reach {config.renewal_url}." if config.renewal_url else _ENROL
    if name != config.box:
        fix = f'Set box = "{name}" in the config, or enrol again.'
        yield Finding("FAIL", "certificate", f"it names {name}, so the broker drops all that {config.box} sends", fix)
    elif left.total_seconds() < 0:
        yield Finding("FAIL", "certificate", f"it expired on {date}", renew)
    elif left < identity.WARNING:
        yield Finding("warn", "certificate", f"it expires on {date}", renew)
    else:
        yield Finding("ok", "certificate", f"for {name}, until {date}")


def check_broker(config: AgentConfig, status: Status | None) -> Iterator[Finding]:
    broker = config.broker
    if status and status.health.get("connected"):
        yield Finding("ok", "broker", f"the agent is connected to {broker.url}, and the supervisor answers it")
        return
    try:
        # A second connection under the box's name would throw the running agent off the broker.
        refusal = _handshake(broker) if status else _connect(broker, config.box)
    except InputError as error:
        yield Finding("FAIL", "broker", str(error), _ENROL)
    except OSError as error:
        yield Finding("FAIL", "broker", f"{broker.url}: {error}", _fix_for(error, broker))
    else:
        if refusal:
            fix = "It may be revoked or expired: see 'wayside identity list'. Check the scheme and port in broker.url."
            yield Finding("FAIL", "broker", f"{broker.url} refuses this box: {refusal}", fix)
        elif status:
            fix = f"Check that the supervisor runs. If the config has changed: {RESTART}"
            yield Finding("FAIL", "broker", f"{broker.url} is there, but no supervisor answers the agent", fix)
        else:
            yield Finding("ok", "broker", f"{broker.url} accepts this box")


def _connect(broker: Broker, box: str) -> str:
    """The broker's reason for refusing the box, if it does."""
    client, answers = broker.client(box), []
    client.on_connect = lambda _client, _data, _flags, reason, _: answers.append(str(reason) * reason.is_failure)
    client.connect_timeout = _PATIENCE_S
    client.connect(broker.host, broker.port, round(_PATIENCE_S))
    deadline = time.monotonic() + _PATIENCE_S
    while not answers and time.monotonic() < deadline:
        if client.loop(0.2) and not answers:
            return "it closed the connection"
    client.disconnect()
    return answers[0] if answers else "it does not answer"


def _handshake(broker: Broker) -> str:
    """Likewise, as far as TLS shows it."""
    with broker._connect(_PATIENCE_S) as plain:
        if not broker.tls:
            return ""
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            context.load_cert_chain(broker.cert_file, broker.key_file)
        with context.wrap_socket(plain, server_hostname=broker.host) as secure:
            # In TLS 1.3 the verdict on a client comes after the handshake, and only if it is bad.
            secure.settimeout(3)
            try:
                return "" if secure.recv(1) else "it closed the connection"
            except TimeoutError:
                return ""
            except OSError as error:
                return str(getattr(error, "reason", error))


def _fix_for(error: OSError, broker: Broker) -> str:
    if isinstance(error, socket.gaierror):
        return f"Check the mobile link and its DNS, and the spelling of {broker.host}."
    if str(error).startswith("the proxy"):
        return f"Check broker.proxy, and that the proxy allows CONNECT to {broker.host} on port {broker.port}."
    if isinstance(error, ssl.SSLCertVerificationError):
        return "broker.url must use the --host of 'wayside cloud init', and ca_file its authority. Enrolling sets both."
    if isinstance(error, ssl.SSLError):
        return "Check the scheme and port in broker.url, and 'wayside identity list'."
    if not broker.cert_file:
        return f"Start the broker, or enrol. {_ENROL}"
    return f"Check the mobile link, that the broker runs, and that firewalls let TCP port {broker.port} through."
