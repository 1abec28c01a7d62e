import logging
import re
import time

import pytest
from fastapi import Request

from tests.servers import Mosquitto
from tests.supervisor.rig import Rig
from wayside_supervisor.accounts import auth
from wayside_supervisor.api import bodies
from wayside_supervisor.storage.records import SECOND_NS

PASSWORD = "correct hörse battery"
PUBLIC = re.compile(r"/api/login|/api/(identity/)?(enrol|renew|authority|crl).*")


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as server:
        yield server


@pytest.fixture
def clock():
    return [time.time_ns()]


@pytest.fixture
def rig(tmp_path, broker, clock):
    with Rig(tmp_path, broker, now_ns=lambda: clock[0], limits={"failed_logins": 3}) as rig:
        yield rig


def routes(rig):
    for path, methods in rig.http.get("/api/openapi.json").json()["paths"].items():
        if path.startswith("/api") and not PUBLIC.fullmatch(path):
            yield from ((method, re.sub(r"\{.*?\}", "1", path)) for method in methods)


def test_every_route_needs_a_token_and_a_viewer_changes_nothing(rig):
    nobody, impostor, viewer = rig.client(), rig.client("ws_wrong"), rig.http_as("viewer")
    assert ("get", "/api/boxes") in routes(rig)
    for method, path in routes(rig):
        assert [client.request(method, path).status_code for client in (nobody, impostor)] == [401, 401], path
        if method != "get" and path not in ("/api/logout", "/api/login-link"):
            # A capture is looked up before the role is checked, and there is none here.
            refusals = (403, 404) if path.startswith("/api/captures/1") else (403,)
            assert viewer.request(method, path).status_code in refusals, path
    assert viewer.get("/api/boxes").json() == []


def test_a_cookie_reads_but_changes_only_with_its_csrf_token(rig, clock):
    rig.supervisor.users.add("ana", "admin", PASSWORD)
    browser, other = rig.client(), rig.client()
    reply = browser.post("/api/login", json={"name": "ana", "password": PASSWORD})
    assert {"httponly", "samesite=strict"} <= set(reply.headers["set-cookie"].lower().split("; "))
    assert browser.get("/api/session").json() == reply.json()
    foreign = other.post("/api/login", json={"token": rig.token}).json()["csrf"]

    for csrf, status in (("", 403), (foreign, 403), (reply.json()["csrf"], 204)):
        assert browser.post("/api/boxes/b1/revoke", headers={auth.CSRF_HEADER: csrf}).status_code == status
    cookie = browser.cookies[auth.COOKIE]
    assert rig.client(cookie).get("/api/boxes").status_code == 401
    browser.post("/api/logout", headers={auth.CSRF_HEADER: csrf})
    assert rig.client().get("/api/boxes", headers={"Cookie": f"{auth.COOKIE}={cookie}"}).status_code == 401

    assert other.get("/api/boxes").status_code == 200
    clock[0] += 13 * 3600 * SECOND_NS
    assert other.get("/api/boxes").status_code == 401


def test_another_sites_form_cannot_log_a_browser_in(rig):
    reply = rig.client().post("/api/login", content=f'{{"token": "{rig.token}"}}')
    assert (reply.status_code, "set-cookie" in reply.headers) == (415, False)


def test_a_login_link_works_once_and_for_an_hour(rig, clock):
    def follow(url):
        browser = rig.client()
        assert browser.get(url).headers["location"] == "/"
        return browser.get("/api/session").json().get("name")

    first, second = (rig.http_as("viewer").post("/api/login-link").json()["url"] for _ in range(2))
    assert [follow(first), follow(first)] == ["viewer", None]
    clock[0] += 3601 * SECOND_NS
    assert follow(second) is None


def test_failed_logins_are_limited_and_good_ones_are_not(rig):
    def attempt(token, **headers):
        return rig.client().post("/api/login", json={"token": token}, headers=headers)

    assert [attempt(rig.token).status_code for _ in range(5)] == [200] * 5
    assert [attempt("guess", **{"X-Forwarded-For": f"192.0.2.{n}"}).status_code for n in range(4)] == [401] * 3 + [429]
    assert 0 < int(attempt(rig.token).headers["Retry-After"]) <= 200
    assert rig.http.get("/api/boxes").status_code == 200


def test_roles_tokens_and_removal_take_effect_at_once(rig):
    ana = rig.http_as("operator")
    assert ana.post("/api/users/admin/tokens").status_code == 403
    second = rig.client(ana.post("/api/users/operator/tokens").json()["token"])
    assert second.get("/api/audit").status_code == 200
    rig.http.post("/api/users/operator/role", json={"role": "viewer"})
    assert second.get("/api/audit").status_code == 403
    ana.delete("/api/users/operator/tokens")
    assert second.get("/api/boxes").status_code == 401

    third = rig.http_as("operator")
    rig.http.delete("/api/users/operator")
    rig.http.post("/api/users", json={"name": "operator", "role": "admin"})
    assert third.get("/api/boxes").status_code == 401
    rig.http.delete("/api/users/operator")
    assert "only admin" in rig.http.delete("/api/users/admin").json()["detail"]
    assert "only admin" in rig.http.post("/api/users/admin/role", json={"role": "viewer"}).json()["detail"]


def test_a_body_over_its_limit_is_refused_whether_or_not_it_says_its_size(rig):
    bodies.allow_upload(rig.app, "/upload", 2_000_000)

    async def upload(request: Request):
        return len(await request.body())

    rig.app.post("/upload")(upload)
    rig.app.router.routes.insert(0, rig.app.router.routes.pop())
    big, as_json = b" " * 1_100_000, {"Content-Type": "application/json"}
    for content in (big, iter([big[:600_000], big[600_000:]])):
        reply = rig.client().post("/api/login", content=content, headers=as_json)
        assert (reply.status_code, "1048576 bytes" in reply.text) == (413, True)
    assert rig.http.post("/upload", content=big).json() == len(big)
    assert rig.http.post("/upload", content=big * 2).status_code == 413
    assert rig.client().post("/upload", content=big).status_code == 401


def test_secrets_are_in_no_log_reply_or_readable_file(rig, caplog):
    caplog.set_level(logging.WARNING, "httpx")
    caplog.set_level(logging.WARNING, "httpcore")
    caplog.set_level(logging.DEBUG)
    rig.http.post("/api/users", json={"name": "ana", "role": "viewer", "password": PASSWORD})
    browser, link = rig.client(), rig.http.post("/api/login-link").json()["url"]
    browser.get(link)
    replies = [
        browser.post("/api/login", json={"name": PASSWORD, "password": "ana"}),
        browser.post("/api/login", json={"name": "ana", "password": "wrong"}),
        browser.post("/api/login", json={"name": 1, "password": [PASSWORD]}),
    ]
    assert [reply.status_code for reply in replies] == [401, 401, 422]

    files = list(rig.config.state_dir.glob("*.db*"))
    seen = (caplog.text + rig.http.get("/api/audit").text + "".join(reply.text for reply in replies)).encode()
    seen += b"".join(path.read_bytes() for path in files)
    for secret in (PASSWORD, rig.token, link.partition("=")[2], browser.cookies[auth.COOKIE]):
        assert secret.encode() not in seen
    assert not [path for path in (*files, rig.config.state_dir / "admin.token") if path.stat().st_mode & 0o077]
