"""InfluxDB's HTTP routes. `/write` and `/query` serve 1.x, 2.x and 3; auth and making a database differ.

- Version 1 takes `username`, `password`. The user is an admin, or may read and write both existing databases. 1.6.7
  is tested.
- Version 2 takes `token`, `org`. 2.4 or later, which maps buckets to databases by itself. It has not been run. The
  source of 2.7.12 was read, and a mock follows it.
- Version 3 takes `token`. Retention is fixed when a database is made. It has not been run. The source of 3.10.1 was
  read, and a mock follows it.

InfluxDB 3 Core refuses a query that covers more than about 72 hours. The supervisor then asks in pieces, but Grafana
does not: raise `--query-file-limit` for longer ranges. Its lists of boxes and kinds cover the last 24 hours, and a
table holds at most 500 columns. The mocks leave InfluxQL itself to a real 1.6.7, so differences in that language are
untested.
"""

import base64
import logging
import re
from collections.abc import Callable, Iterator
from typing import Any

import orjson

from wayside.errors import InputError
from wayside_supervisor.config import Influx
from wayside_supervisor.series.store import StoreUnavailableError

log = logging.getLogger(__name__)

_POLICY = "wayside"
_BLAMES_POINTS = re.compile(
    r"partial write|unable to parse|field type conflict|parsing failed|failed to parse|invalid column type"
    r"|line protocol parsing error|update to schema would exceed",
    re.I,
)
"""A 400 that says none of these, as from a proxy or a TLS port, is no reason to give up on a record."""


_TOO_MANY_FILES = re.compile(r"file limit", re.I)
_NARROWEST_NS = 600 * 10**9


class _TooWideError(StoreUnavailableError):
    """InfluxDB 3 Core opens at most 432 files for a query, and each ten minutes of a table make one."""


class RefusedError(Exception):
    """InfluxDB will never take some of these lines. The others may or may not be stored."""


class TooLargeError(RefusedError):
    """The body is over InfluxDB's limit."""


class InfluxApi:
    def __init__(self, settings: Influx) -> None:
        # The import takes most of a second, which a supervisor without InfluxDB need not wait for.
        from influxdb_client import InfluxDBClient

        self._settings, self.version = settings, settings.version
        if settings.ca_file and not settings.ca_file.is_file():
            raise InputError(f"influx.ca_file {settings.ca_file}: there is no such file")
        self._client = InfluxDBClient(
            settings.url,
            timeout=settings.timeout_s * 1000,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
            connection_pool_maxsize=settings.writers + 8,
        )
        self._authorization = _authorization(settings)

    def write(self, database: str, lines: bytes) -> None:
        status, body = self._call("POST", "/write", {"db": database, "precision": "ns"}, lines)
        if status == 413:
            raise TooLargeError("the record is larger than InfluxDB accepts")
        if status in (400, 422) and _BLAMES_POINTS.search(body.decode(errors="replace")):
            raise RefusedError(_message(body))
        self._expect(status, body, 204)

    def query(self, database: str, text: str, method: str = "GET") -> list[dict[str, Any]]:
        """The answer's series, each with `name`, `columns`, `values` and perhaps `tags`. Times are nanoseconds."""
        status, body = self._call(method, "/query", {"db": database, "q": text, "epoch": "ns"})
        if status != 200 and _TOO_MANY_FILES.search(body.decode(errors="replace")):
            raise _TooWideError(f"InfluxDB at {self._settings.url}: {_message(body)}")
        reply = self._json(status, body)
        series: list[dict[str, Any]] = []
        for result in reply.get("results", [reply]):
            if "error" in result:
                failure = _TooWideError if _TOO_MANY_FILES.search(str(result["error"])) else StoreUnavailableError
                raise failure(f"InfluxDB at {self._settings.url}: {result['error']}")
            if result.get("partial"):
                raise StoreUnavailableError(f"InfluxDB at {self._settings.url} cut its answer: raise max-row-limit")
            series += result.get("series", [])
        return series

    def in_pieces(
        self, database: str, text: Callable[[str], str], first_ns: int, last_ns: int
    ) -> Iterator[list[dict[str, Any]]]:
        """The rows of `text(condition on time)`, in as few pieces of time as InfluxDB will answer, newest first."""
        try:
            found = rows(self.query(database, text(f"time >= {first_ns} AND time <= {last_ns}")))
        except _TooWideError:
            if last_ns - first_ns < _NARROWEST_NS:
                raise
            middle_ns = (first_ns + last_ns) // 2
            yield from self.in_pieces(database, text, middle_ns + 1, last_ns)
            yield from self.in_pieces(database, text, first_ns, middle_ns)
        else:
            yield found

    def create(self, database: str, days: int, shard_days: int, insist: bool) -> float:
        """Make the database if it is missing, to keep `days`. Gives the seconds that it keeps; 0 is for ever.

        The retention of a database that someone else made is changed only if `insist`: shortening it deletes data.
        """
        if self._settings.version == 1:
            return self._create_1(database, days, shard_days, insist)
        if self._settings.version == 2:
            return self._create_2(database, days, shard_days, insist)
        return self._create_3(database, days)

    def close(self) -> None:
        self._client.close()

    def _create_1(self, database: str, days: int, shard_days: int, insist: bool) -> float:
        keep = f"DURATION {days}d" if days else "DURATION INF"
        keep += f" SHARD DURATION {min(shard_days, days or shard_days)}d"
        if not any(row["name"] == database for row in rows(self.query("", "SHOW DATABASES"))):
            self.query("", f'CREATE DATABASE "{database}" WITH {keep} NAME "{_POLICY}"', "POST")
        policies = rows(self.query(database, f'SHOW RETENTION POLICIES ON "{database}"'))
        policy = next((policy for policy in policies if policy["default"]), None)
        if policy is None:
            raise StoreUnavailableError(f"InfluxDB's database {database} has no default retention policy")
        kept_s = _seconds(policy["duration"])
        if kept_s == days * 86400 or not (insist or policy["name"] == _POLICY):
            return kept_s
        name = policy["name"].replace("\\", "\\\\").replace('"', '\\"')
        try:
            self.query(database, f'ALTER RETENTION POLICY "{name}" ON "{database}" {keep}', "POST")
        except StoreUnavailableError as error:
            log.warning("the retention of %s stays as it was: %s", database, error)
            return kept_s
        return days * 86400

    def _create_2(self, database: str, days: int, shard_days: int, insist: bool) -> float:
        org = self._settings.org or ""
        # A retention cannot be made shorter than the shards, so both are set together.
        shard_s = min(shard_days, days or shard_days) * 86400
        rules = [{"type": "expire", "everySeconds": days * 86400, "shardGroupDurationSeconds": shard_s}]
        status, body = self._call("GET", "/api/v2/buckets", {"org": org, "name": database})
        buckets = [] if status == 404 else self._json(status, body).get("buckets")
        if not buckets:
            orgs = self._json(*self._call("GET", "/api/v2/orgs", {"org": org})).get("orgs")
            if not orgs:
                raise StoreUnavailableError(f"InfluxDB shows this token no organisation {org!r}")
            bucket = {"orgID": orgs[0]["id"], "name": database, "description": _POLICY, "retentionRules": rules}
            self._expect(*self._call("POST", "/api/v2/buckets", {}, bucket), 201)
            return days * 86400
        bucket = buckets[0]
        kept_s: float = sum(rule["everySeconds"] for rule in buckets[0].get("retentionRules", []))
        if kept_s == days * 86400 or not (insist or bucket.get("description") == _POLICY):
            return kept_s
        self._expect(*self._call("PATCH", f"/api/v2/buckets/{bucket['id']}", {}, {"retentionRules": rules}), 200)
        return days * 86400

    def _create_3(self, database: str, days: int) -> float:
        """A database's retention cannot be changed, and a token for one database may not make any."""
        wanted = {"db": database, **({"retention_period": f"{days}d"} if days else {})}
        self._expect(*self._call("POST", "/api/v3/configure/database", {}, wanted), 200, 201, 403, 409)
        # It accepts points that are too old and then hides them, so the setting is all there is to go by.
        return days * 86400

    def _call(
        self, method: str, path: str, query: dict[str, str], body: bytes | dict[str, Any] | None = None
    ) -> tuple[int, bytes]:
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        content = "application/json" if isinstance(body, dict) else "text/plain; charset=utf-8"
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=[(name, value) for name, value in query.items() if value],
                header_params={"Content-Type": content, "Accept": "application/json", **self._authorization},
                body=b"" if body is None and method == "POST" else body,
                _preload_content=False,
                _return_http_data_only=True,
            )
            return response.status, response.data
        except ApiException as error:
            if not error.status:
                raise StoreUnavailableError(f"InfluxDB at {self._settings.url}: {error.reason}") from None
            return error.status, error.body or b""
        except (HTTPError, OSError) as error:
            cause = error.__cause__ or error
            raise StoreUnavailableError(f"InfluxDB at {self._settings.url} does not answer: {cause}") from None

    def _expect(self, status: int, body: bytes, *expected: int) -> None:
        if status not in expected:
            hint = "; check the version and credentials in [influx]" if status in (401, 403) else ""
            raise StoreUnavailableError(f"InfluxDB at {self._settings.url} answered {status}: {_message(body)}{hint}")

    def _json(self, status: int, body: bytes) -> dict[str, Any]:
        self._expect(status, body, 200)
        try:
            return dict(orjson.loads(body))
        except (ValueError, TypeError):
            raise StoreUnavailableError(f"{self._settings.url} does not answer as InfluxDB does") from None


def rows(series: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """An answer's rows, each with its series' tags."""
    return [
        {**one.get("tags", {}), **dict(zip(one["columns"], values, strict=True))}
        for one in series
        for values in one.get("values", [])
    ]


def quoted(text: str) -> str:
    """An InfluxQL string literal."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"


def _authorization(settings: Influx) -> dict[str, str]:
    if settings.token:
        return {
            "Authorization": f"{'Token' if settings.version == 2 else 'Bearer'} {settings.token.get_secret_value()}"
        }
    if settings.username:
        password = settings.password.get_secret_value() if settings.password else ""
        return {"Authorization": "Basic " + base64.b64encode(f"{settings.username}:{password}".encode()).decode()}
    return {}


def _message(body: bytes) -> str:
    try:
        reply = orjson.loads(body)
        message, data = reply.get("error") or reply["message"], reply.get("data")
        # InfluxDB 3 gives the cause beside the line, or beside each of several lines.
        line = data[0] if data and isinstance(data, list) else data
        return (f"{message}: {line['error_message']}" if line and "error_message" in line else str(message))[:500]
    except (ValueError, KeyError, AttributeError, TypeError):
        return body[:200].decode(errors="replace").strip()


def _seconds(duration: str) -> float:
    """From Go's form, such as 2160h0m0s."""
    return sum(int(count) * {"h": 3600, "m": 60, "s": 1}[unit] for count, unit in re.findall(r"(\d+)([hms])", duration))
