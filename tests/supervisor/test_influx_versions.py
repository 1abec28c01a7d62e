"""InfluxDB 2.7 and 3.10, as a mock that follows their source. Neither has been run for real.

The mock checks routes, auth, schemas and limits itself. It leaves storing and InfluxQL to a real InfluxDB 1.x.
"""

import json
import re
import secrets
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest

from tests.dashboards.grafana import filled_in
from tests.servers import InfluxDB
from wayside_dashboards import catalogue
from wayside_dashboards.names import CONSOLE
from wayside_supervisor.config import Influx, Retention
from wayside_supervisor.series import StoreUnavailableError
from wayside_supervisor.series.history import WINDOW_NS
from wayside_supervisor.series.influx import InfluxStore
from wayside_supervisor.series.influx_api import InfluxApi, rows
from wayside_supervisor.storage.records import DAY_NS, Selection, SeriesKey, Table

NOW = time.time_ns() // WINDOW_NS * WINDOW_NS
KEY = SeriesKey("b1", "level", "probe", "1.0.0", "rail", 2, False)
MOST_FILES, MOST_COLUMNS = 432, 500


class Mock:
    def __init__(self, version, real):
        self.version, self.databases, self.failure, self.now_ns = version, {}, None, NOW
        self._real, self._prefix = real, f"m{secrets.token_hex(4)}"
        self._http = httpx.Client(base_url=real.url, timeout=120, trust_env=False)
        self._columns, self._files = defaultdict(dict), defaultdict(set)

    def answer(self, method, path, query, authorization, body):
        if authorization != {2: "Token secret", 3: "Bearer secret"}[self.version]:
            return 401, {"code": "unauthorized", "message": "unauthorized access"}
        match self.version, method, path.split("/")[1:]:
            case _, "POST", ["write"] if query["db"] in self.databases and query["precision"] == "ns":
                return self.failure or self._write(query["db"], body.decode())
            case _, "GET", ["query"] if query["db"] in self.databases:
                return self._query(query["db"], query["q"])
            case 2, "GET", ["api", "v2", "orgs"]:
                return 200, {"orgs": [{"id": "0a1b", "name": "Rail & Co"}] if query["org"] == "Rail & Co" else []}
            case 2, "GET", ["api", "v2", "buckets"]:
                return 200, {"buckets": [bucket for name, bucket in self.databases.items() if name == query["name"]]}
            case 2, "POST", ["api", "v2", "buckets"] if (bucket := json.loads(body))["orgID"] == "0a1b":
                bucket["retentionRules"][0].setdefault("shardGroupDurationSeconds", 7 * 86400)
                return 201, self._create(bucket["name"], bucket | {"id": bucket["name"]})
            case 2, "PATCH", ["api", "v2", "buckets", id]:
                rule = self.databases[id]["retentionRules"][0] | json.loads(body)["retentionRules"][0]
                if 0 < rule["everySeconds"] < rule["shardGroupDurationSeconds"]:
                    return 422, {
                        "message": "shard-group duration must also be updated to be smaller than new retention"
                    }
                self.databases[id]["retentionRules"] = [rule]
                return 200, self.databases[id]
            case 3, "POST", ["api", "v3", "configure", "database"]:
                wanted = json.loads(body)
                return (409, {}) if wanted["db"] in self.databases else (200, self._create(wanted["db"], wanted))
        return 404, {"code": "not found", "message": "not found"}

    def _create(self, name, description):
        self._real.query(f"CREATE DATABASE {self._prefix}{name}")
        return self.databases.setdefault(name, description)

    def _write(self, database, text):
        if self.version == 3 and (fault := self._extend_schema(database, text.splitlines())):
            return 400, {"error": "line protocol parsing error", "data": {"line_number": 1, "error_message": fault}}
        reply = self._http.post("/write", params={"db": self._prefix + database}, content=text)
        if reply.is_success:
            return 204, None
        return 422, {"message": f"failure writing points to database: {reply.json()['error']}"}

    def _extend_schema(self, database, lines):
        """One bad line refuses them all."""
        tables, files = {}, []
        for line in lines:
            key, fields, time_ns = line.split(" ")
            table, *tags = key.split(",")
            columns = tables.setdefault((database, table), dict(self._columns[database, table]))
            for pair in (*tags, *fields.split(",")):
                name, value = pair.split("=")
                type = "tag" if pair in tags else "string" if '"' in value else "boolean" if "ue" in value else "float"
                if columns.setdefault(name, type) != type:
                    return f"invalid column type for column '{name}', expected {columns[name]}, got {type}"
            if len(columns) > MOST_COLUMNS:
                return f"Update to schema would exceed number of columns per table limit of {MOST_COLUMNS} columns"
            files.append((table, int(time_ns) // WINDOW_NS))
        self._columns |= tables
        for table, file in files:
            self._files[database, table].add(file)
        return None

    def _query(self, database, text):
        if self.version == 3 and (table := re.search(r'FROM "([^"]+)"', text)):
            bounds = dict(re.findall(r"time ([<>])=? (-?\d+)\b", text))
            if text.startswith("SHOW TAG VALUES") and not bounds:
                bounds = {">": self.now_ns - DAY_NS}
            first, last = (int(bounds.get(side, end)) // WINDOW_NS for side, end in ((">", -(2**63)), ("<", 2**63)))
            files = sum(first <= file <= last for file in self._files[database, table[1]])
            if files > MOST_FILES:
                return 500, {"error": f"Query would scan {MOST_FILES} Parquet files, exceeding the file limit."}
            # A tag that the table has never had is NULL, and no comparison with that is true.
            compared = set(re.findall(r"(\w+)\"? !?= '", text))
            if not files or compared - set(self._columns[database, table[1]]):
                return 200, {"results": [{}]}
        parameters = {"db": self._prefix + database, "q": text, "epoch": "ns"}
        return 200, self._http.get("/query", params=parameters).json()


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


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture(params=[2, 3])
def mock(request, real):
    with serving(Mock(request.param, real)) as mock:
        yield mock


def settings_of(mock, token="secret"):
    return Influx(url=mock.url, version=mock.version, token=token, org="Rail & Co")


def open_store(mock, token="secret", **retention):
    store = InfluxStore(settings_of(mock, token), Retention(**retention), lambda: mock.now_ns)
    store.prepare()
    return store


def test_it_makes_its_databases_writes_and_reads(mock):
    open_store(mock)
    store = open_store(mock, raw_days=30, history_days=2)
    good, bad = (Table(KEY, "synced", [NOW], {"v": [value]}) for value in (1.5, "text"))

    assert store.write([good], events=True) == []
    assert [refusal.table for refusal in store.write([good, bad], events=True)] == [bad]
    found = store.query(Selection(kind="level"))
    assert [(row.channel, row.shadow, row.fields) for row in found] == [(2, False, {"v": 1.5})]
    assert store.query(Selection(kind="level", shadow=True)) == []
    if mock.version == 2:
        kept_s = [bucket["retentionRules"][0]["everySeconds"] for bucket in mock.databases.values()]
        assert kept_s == [30 * 86400, 2 * 86400]
    else:
        assert mock.databases["wayside"]["retention_period"] == "90d"


def test_a_panel_finds_records_of_a_kind_that_no_shadow_has_sent(mock):
    open_store(mock).write([Table(KEY, "synced", [NOW], {"rms_mv": [990.0]})])
    [board] = [each for each in catalogue.dashboards(CONSOLE) if each["uid"] == "wayside-track-circuit"]
    [panel] = [each for each in board["panels"] if each["title"] == "Level"]
    text = filled_in(panel["targets"][0]["query"], {"box": "b1", "channel": ".*"}, step="1m")
    assert {row["min"] for row in rows(InfluxApi(settings_of(mock)).query("wayside", text))} == {None, 990}


@pytest.mark.parametrize("mock", [3], indirect=True)
def test_summaries_and_queries_go_on_after_three_days(mock):
    store, times_ns = open_store(mock), [NOW - step * WINDOW_NS for step in range(500, 0, -1)]
    for mock.now_ns in times_ns:
        store.write([Table(KEY, "synced", [mock.now_ns], {"v": [1.0]})])
    mock.now_ns = NOW + WINDOW_NS
    store.maintain()
    assert [row.time_ns for row in store.query(Selection(kind="level", limit=490))] == times_ns[10:]
    pieces = InfluxApi(settings_of(mock)).in_pieces("wayside_history", 'SELECT * FROM "level" WHERE {}'.format, 0, NOW)
    assert sorted(row["time"] for piece in pieces for row in piece) == times_ns


@pytest.mark.parametrize("mock", [3], indirect=True)
def test_a_record_past_the_limit_on_columns_is_refused_once_and_its_neighbour_lands(mock):
    store = open_store(mock)
    wide = Table(KEY, "synced", [NOW], {f"f{number}": [1.0] for number in range(MOST_COLUMNS)})
    [refusal] = store.write([wide, Table(KEY, "synced", [NOW + 1], {"v": [1.0]})])
    assert (refusal.table, "columns per table" in refusal.cause) == (wide, True)
    assert [row.fields for row in store.query(Selection(kind="level"))] == [{"v": 1}]


def test_a_wrong_token_is_named(mock):
    with pytest.raises(StoreUnavailableError, match=r"401.*credentials"):
        open_store(mock, token="wrong")


@pytest.mark.parametrize("status", [200, 301, 400, 403, 404, 429, 500, 503])
def test_a_failure_that_does_not_blame_the_points_sets_none_aside(mock, status):
    store = open_store(mock)
    mock.failure = status, {"message": "a proxy's page"}
    with pytest.raises(StoreUnavailableError, match=str(status)):
        store.write([Table(KEY, "synced", [NOW], {"v": [1.5]})])
