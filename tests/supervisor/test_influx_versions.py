"""InfluxDB 2.x and 3, as a mock of their documented routes, auth and errors. Neither has been run for real."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from wayside_supervisor.config import Influx, Retention
from wayside_supervisor.series import StoreUnavailableError
from wayside_supervisor.series.influx import InfluxStore
from wayside_supervisor.storage.records import Selection, SeriesKey, Table

NOW = time.time_ns()
KEY = SeriesKey("b1", "level", "probe", "1.0.0", "rail", 2, False)
LINE = f"level,box=b1,channel=2,clock=synced,criterion=probe,source=rail,version=1.0.0 v=1.5 {NOW}"


class Mock:
    def __init__(self, version):
        self.version, self.databases, self.lines, self.failure = version, {}, set(), None

    def answer(self, method, path, query, authorization, body):
        if authorization != {2: "Token secret", 3: "Bearer secret"}[self.version]:
            return 401, {"code": "unauthorized", "message": "unauthorized access"}
        match self.version, method, path.split("/")[1:]:
            case _, "POST", ["write"] if query["db"] in self.databases and query["precision"] == "ns":
                return self.failure or self._write(query["db"], body.decode().splitlines())
            case _, "GET", ["query"] if query["db"] in self.databases and query["q"].startswith("SELECT"):
                columns = ["time", "box", "channel", "clock", "criterion", "source", "v", "version"]
                values = [[NOW, "b1", "2", "synced", "probe", "rail", 1.5, "1.0.0"]]
                return 200, {"results": [{"series": [{"name": "level", "columns": columns, "values": values}]}]}
            case 2, "GET", ["api", "v2", "orgs"]:
                return 200, {"orgs": [{"id": "0a1b", "name": "Rail & Co"}] if query["org"] == "Rail & Co" else []}
            case 2, "GET", ["api", "v2", "buckets"]:
                return 200, {"buckets": [bucket for name, bucket in self.databases.items() if name == query["name"]]}
            case 2, "POST", ["api", "v2", "buckets"] if (bucket := json.loads(body))["orgID"] == "0a1b":
                self.databases[bucket["name"]] = bucket | {"id": bucket["name"]}
                return 201, bucket
            case 2, "PATCH", ["api", "v2", "buckets", id]:
                self.databases[id] |= json.loads(body)
                return 200, self.databases[id]
            case 3, "POST", ["api", "v3", "configure", "database"]:
                wanted = json.loads(body)
                return (200, {}) if self.databases.setdefault(wanted["db"], wanted) is wanted else (409, {})
        return 404, {"code": "not found", "message": "not found"}

    def _write(self, database, lines):
        if not any('v="' in line for line in lines):
            self.lines |= {(database, line) for line in lines}
            return 204, None
        if self.version == 2:
            return 422, {
                "message": 'failure writing points to database: partial write: field type conflict: input field "v"'
            }
        return 400, {"error": "parsing failed for write_lp endpoint", "data": {"error_message": "invalid column type"}}


@contextmanager
def serving(mock):
    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, reply = mock.answer(
                self.command, url.path, dict(parse_qsl(url.query)), self.headers["Authorization"], body
            )
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(b"" if reply is None else json.dumps(reply).encode())

        do_GET = do_POST = do_PATCH = respond

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        mock.url = f"http://127.0.0.1:{server.server_port}"
        yield mock
        server.shutdown()


@pytest.fixture(params=[2, 3])
def mock(request):
    with serving(Mock(request.param)) as mock:
        yield mock


def open_store(mock, token="secret", **retention):
    settings = Influx(url=mock.url, version=mock.version, token=token, org="Rail & Co")
    store = InfluxStore(settings, Retention(**retention), time.time_ns)
    store.prepare()
    return store


def test_it_makes_its_databases_writes_and_reads(mock):
    open_store(mock)
    store = open_store(mock, raw_days=30)
    good, bad = (Table(KEY, "synced", [NOW], {"v": [value]}) for value in (1.5, "text"))

    assert [refusal.table for refusal in store.write([good, bad], events=True)] == [bad]
    assert mock.lines == {("wayside", LINE), ("wayside_history", LINE)}
    assert [(row.channel, row.fields) for row in store.query(Selection(kind="level"))] == [(2, {"v": 1.5})]
    kept = {2: {"retentionRules": [{"type": "expire", "everySeconds": 2_592_000}]}, 3: {"retention_period": "90d"}}
    assert kept[mock.version].items() <= mock.databases["wayside"].items()


def test_a_wrong_token_is_named(mock):
    with pytest.raises(StoreUnavailableError, match=r"401.*credentials"):
        open_store(mock, token="wrong")


@pytest.mark.parametrize("status", [200, 301, 400, 403, 404, 429, 500, 503])
def test_a_failure_that_does_not_blame_the_points_sets_none_aside(mock, status):
    store = open_store(mock)
    mock.failure = status, {"message": "a proxy's page"}
    with pytest.raises(StoreUnavailableError, match=str(status)):
        store.write([Table(KEY, "synced", [NOW], {"v": [1.5]})])
