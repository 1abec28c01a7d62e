"""A stand-in for Grafana, which cannot be installed here: its HTTP API, and how it fills in a query."""

import base64
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

TOKEN = "glsa_token"
PASSWORD = "pässwörd€"


def filled_in(text, variables, range_s=3600, step="2s"):
    """`variables` holds the regular expression for each variable's choice."""
    now_ms = round(time.time() * 1000)
    since_ms = now_ms - 1000 * range_s
    known = {f"${{{name}:regex}}": value for name, value in variables.items()}
    known |= {"$timeFilter": f"time >= {since_ms}ms and time <= {now_ms}ms", "$__interval": step}
    known |= {"${__from}": str(since_ms), "${__to}": str(now_ms)}
    for name, value in known.items():
        text = text.replace(name, value)
    assert not re.search(r"\$[\w{]", text), text
    return text


class Grafana(ThreadingHTTPServer):
    def __init__(self, prefix=""):
        super().__init__(("127.0.0.1", 0), Handler)
        self.prefix, self.url = prefix, f"http://127.0.0.1:{self.server_port}{prefix}"
        self.calls, self.refusals, self.version = [], {}, "13.0.3"
        self.folders, self.sources, self.dashboards, self.groups = {}, {}, {}, {}
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def answer(self, method, path, body):
        match method, path.split("/")[2:]:
            case "GET", ["health"]:
                return 200, {"database": "ok", "version": self.version}
            case "GET", ["folders", uid] if uid in self.folders:
                return 200, self.folders[uid]
            case "GET", ["datasources", "uid", uid] if uid in self.sources:
                source = dict(self.sources[uid])
                secrets = dict.fromkeys(source.pop("secureJsonData", {}), True)
                return 200, source | {"secureJsonFields": secrets}
            case "POST", ["folders" | "datasources" as kind]:
                kept = self.folders if kind == "folders" else self.sources
                if body["uid"] in kept:
                    return 409, {"message": "it already exists"}
                kept[body["uid"]] = body
            case "PUT", ["datasources", "uid", uid] if uid in self.sources:
                self.sources[uid] |= body
            case "POST", ["dashboards", "db"] if body["folderUid"] in self.folders:
                if body["dashboard"]["uid"] in self.dashboards and not body.get("overwrite"):
                    return 412, {"message": "The dashboard has been changed by someone else"}
                self.dashboards[body["dashboard"]["uid"]] = body["dashboard"]
            case "PUT", ["v1", "provisioning", "folder", folder, "rule-groups", group] if folder in self.folders:
                self.groups[group] = body
            case _:
                return 404, {"message": "Not found"}
        return 200, body


class Handler(BaseHTTPRequestHandler):
    def respond(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        path = unquote(self.path).removeprefix(self.server.prefix)
        self.server.calls.append((self.command, path))
        basic = base64.b64encode(f"admin:{PASSWORD}".encode()).decode()
        if self.headers["Authorization"] not in (f"Bearer {TOKEN}", f"Basic {basic}"):
            status, reply = 401, {"message": "Invalid API key"}
        else:
            status, reply = self.server.refusals.get(path) or self.server.answer(self.command, path, body)
        data = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_PUT = respond

    def log_message(self, *_):
        pass
