"""A daemon under test, and a client that holds every reply to the daemon's OpenAPI document."""
import contextlib
import http.client
import json
import pathlib
import re
import shutil
import signal
import socket
import sqlite3
import tempfile

import jsonschema

from harness import HERE, PROGRAM, ippmeter, wait_until

TOKEN = "0123456789abcdef-a-test-token"
API = "/api/v1"


class UnixConnection(http.client.HTTPConnection):
    def connect(self):
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.settimeout(self.timeout)
        self.sock.connect(self.path)


class Daemon:
    def __init__(self, lab, *flags, host=HERE, state=None, tcp=False, wrapper=()):
        # A socket's path is short, so pytest's own folders will not do.
        self.folder = pathlib.Path(tempfile.mkdtemp(prefix="ippm"))
        self.state = state or self.folder / "state"
        self.socket = self.folder / "api.sock"
        self.token_file = self.folder / "token"
        self.token_file.write_text(TOKEN + "\n")
        self._command = ["env", [f"RUNTIME_DIRECTORY={self.folder}"], *wrapper, [PROGRAM],
                         "serve --state-dir", self.state, "--socket", self.socket, *flags]
        if tcp:
            self._command += ["--listen 127.0.0.1:0 --token-file", self.token_file]
        self._lab, self._host = lab, host
        self.process = self.url = self.port = self.openapi = None

    def launch(self):
        self.process = self._lab.start(self._host, *self._command, ready="ready on")
        if found := re.search(r"(https?://\S+:(\d+))/", self.process.stderr):
            self.url, self.port = found[1], int(found[2])
        self.openapi = json.loads(self.send("GET", API + "/openapi.json").read())
        return self

    def kill(self):
        self.process.stop(signal.SIGKILL)

    def close(self):
        """A daemon that is still there must end cleanly, which under a sanitizer says much."""
        try:
            if self.process and self.process.child.returncode is None:
                assert self.process.stop(signal.SIGTERM) == 0, self.process.stderr
                assert not self.socket.exists()
        finally:
            shutil.rmtree(self.folder)

    def connect(self, tcp=False):
        if tcp:
            return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection = UnixConnection("localhost", timeout=60)
        connection.path = str(self.socket)
        return connection

    def send(self, method, path, body=None, headers=None, tcp=False):
        connection = self.connect(tcp)
        if isinstance(body, (dict, list)):
            body = json.dumps(body)
        connection.request(method, path, body, {"Connection": "close", **(headers or {})})
        return connection.getresponse()

    def validate(self, value, schema):
        resolver = jsonschema.RefResolver("", self.openapi)
        if isinstance(schema, str):
            schema = self.openapi["components"]["schemas"][schema]
        jsonschema.Draft202012Validator(schema, resolver=resolver).validate(value)

    def call(self, method, path, body=None, status=None, **options):
        """The reply's JSON or text. Without a status, any success will do."""
        path = path if path == "/metrics" else API + path
        reply = self.send(method, path, body, **options)
        text = reply.read().decode()
        assert reply.status == status if status else reply.status < 300, (reply.status, text)
        operation = next(item[method.lower()] for pattern, item in self.openapi["paths"].items()
                         if re.fullmatch(re.sub(r"{\w+}", "[^/]+", pattern), path.split("?")[0]))
        described = operation["responses"][str(reply.status)]
        if "content" not in described:
            assert text == ""
            return None
        kind = reply.getheader("Content-Type").split(";")[0]
        value = json.loads(text) if kind == "application/json" else text
        self.validate(value, described["content"][kind]["schema"])
        if isinstance(body, dict) and reply.status < 300:
            self.validate(body, operation["requestBody"]["content"]["application/json"]["schema"])
        return value

    def get(self, path, **options):
        return self.call("GET", path, **options)

    def refusal(self, method, path, body=None, status=400, **options):
        return self.call(method, path, body, status, **options)["error"]

    def start(self, **pipeline):
        return self.call("POST", "/runs", pipeline, 201)["id"]

    def stop(self, run):
        self.call("POST", f"/runs/{run}/stop")
        return self.wait(run)

    def events(self, run, **options):
        """Yields each event's type, data and ID, as they come."""
        with self.send("GET", f"{API}/runs/{run}/events", **options) as reply:
            assert reply.status == 200
            fields = {}
            for line in reply:
                name, _, value = line.decode().rstrip("\n").partition(": ")
                fields[name] = value
                if line == b"\n" and "event" in fields:
                    data = json.loads(fields["data"])
                    self.validate(data, "Event" if "entry" in data else "Record")
                    yield fields["event"], data, fields.get("id")
                    fields = {}

    def await_events(self, run, wanted, count=1, where=lambda data: True):
        found = []
        for kind, data, _ in self.events(run):
            found += [data] if kind == wanted and where(data) else []
            if len(found) == count:
                return found
        raise AssertionError(f"the run ended first: {data}")

    def wait(self, run):
        self.await_events(run, "end")
        return self.get(f"/runs/{run}")

    def result(self, **pipeline):
        run = self.wait(self.start(**pipeline))
        assert (run["state"], run["error"]) == ("finished", None)
        return run["result"]

    def await_status(self, condition, what):
        wait_until(lambda: condition(self.get("/status")), what)

    def rows(self, table):
        with contextlib.closing(sqlite3.connect(self.state / "state.db", timeout=60)) as database:
            return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

    def metrics(self):
        lines = (line.rpartition(" ") for line in self.get("/metrics").splitlines())
        return {name: float(value) for name, _, value in lines if not name.startswith("#")}

    def ctl(self, *arguments, **options):
        return ippmeter("ctl --socket", self.socket, *arguments, **options)
