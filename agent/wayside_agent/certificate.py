"""Keeps the box's certificate fresh. Renewal goes over HTTPS, so it also works once the broker refuses the old one.

When a third of its life is left, the agent asks at least hourly. It also asks after ten minutes without the broker,
in case its clock is wrong.
"""

import logging
import threading
import time
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from wayside import InputError, WaysideError
from wayside.output.durable import write_durably
from wayside.protocol import identity, identity_client
from wayside.protocol.retry import Backoff
from wayside_agent.clock import monotonic_ns
from wayside_agent.extension import Extension

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

    from wayside_agent.agent import Agent

log = logging.getLogger(__name__)

_FIRST_WAIT_S = 2.0
_LONGEST_WAIT_S = 3600.0
_SUSPICIOUS_OUTAGE_S = 600.0
"""The box's clock may be wrong about the certificate, so a long time without the broker is also a reason to ask."""


class CertificateKeeper(Extension):
    def __init__(self, agent: "Agent") -> None:
        self._clock, self._link = agent.clock, agent.uplink.link
        self._broker, self._url = agent.config.broker, agent.config.renewal_url
        path = self._broker.cert_file
        self._certificate = identity.read_certificate(path) if path and self._broker.tls else None
        self._asking: Future[Certificate] | None = None
        self._connected_at = self._ask_at = time.monotonic()
        self._backoff = Backoff(_FIRST_WAIT_S, _LONGEST_WAIT_S)
        self._trouble = ""

    def tick(self) -> None:
        if self._certificate is None or self._url is None:
            return
        now = time.monotonic()
        if self._link.is_connected:
            self._connected_at = now
        if self._asking is None and now >= self._ask_at and self._should_ask(self._certificate):
            # A poor link can take minutes to fail, which must not hold up the agent's other background work.
            self._asking = Future()
            threading.Thread(target=self._ask, args=(self._url, self._certificate, self._asking), daemon=True).start()
        elif self._asking and self._asking.done():
            answer, self._asking = self._asking, None
            self._ask_at = now + self._backoff.fail()
            self._take(answer)

    def health(self) -> dict[str, float | bool | str]:
        days = self._days_left()
        return {} if days is None else {"certificate_days": round(days, 1)}

    def warnings(self) -> list[str]:
        days = self._days_left()
        if self._certificate is None or days is None or days >= identity.WARNING.days:
            return []
        date = f"{self._certificate.not_valid_after_utc:%Y-%m-%d}"
        news = f"The certificate expired on {date}." if days < 0 else f"The certificate expires on {date}."
        if self._url is None:
            return [f"{news} Nothing renews it: set renewal_url, or replace it."]
        return [f"{news} Renewal fails: {self._trouble}" if self._trouble else f"{news} It is being renewed."]

    def _should_ask(self, certificate: "Certificate") -> bool:
        return identity.is_due(certificate, self._now()) or time.monotonic() - self._connected_at > _SUSPICIOUS_OUTAGE_S

    def _ask(self, url: str, current: "Certificate", answer: "Future[Certificate]") -> None:
        broker = self._broker
        try:
            if not (broker.ca_file and broker.key_file and broker.cert_file):
                raise InputError("it needs the broker's ca_file, cert_file and key_file, as 'wayside enrol' sets them")
            authority, key = identity.read_certificate(broker.ca_file), identity.read_key(broker.key_file)
            newest = identity_client.renew(url, authority, current, key, broker.proxy)
            if newest != current:
                write_durably(broker.cert_file, identity.certificate_pem(newest))
        except Exception as error:
            answer.set_exception(error)
        else:
            answer.set_result(newest)

    def _take(self, answer: "Future[Certificate]") -> None:
        try:
            newest = answer.result()
        except (WaysideError, OSError) as error:
            if str(error) != self._trouble:
                log.warning("the certificate was not renewed: %s", error)
            self._trouble = str(error)
            return
        self._trouble = ""
        if newest != self._certificate:
            self._certificate = newest
            self._backoff.reset()
            log.info("the certificate was renewed until %s", newest.not_valid_after_utc.date())
            self._link.reconnect()

    def _days_left(self) -> float | None:
        if self._certificate is None or self._clock.quality == "unset":
            return None
        return (self._certificate.not_valid_after_utc - self._now()).total_seconds() / 86400

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self._clock.utc_ns(monotonic_ns()) / 1e9, UTC)
