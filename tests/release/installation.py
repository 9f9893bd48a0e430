"""A Somno that is used as people and programs use it, by commands, HTTP and SQL views, on a clock that is set."""

import json
import lzma
import os
import pty
import socket
from contextlib import contextmanager
from pathlib import Path

import httpx
import psycopg

from tests import processes

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json.xz"))
SLEEPERS = ("ann", "bob", "cat", "dan")
PASSWORD = "quiet harbour lantern"
EPOCH_MS = 30_000


def read_json(path):
    return json.loads(lzma.decompress(path.read_bytes()))


def json_of(response):
    assert response.is_success, f"{response.request.method} {response.url.path}: {response.text}"
    return response.json() if response.content else None


class Installation:
    """`database` is the address for SQL. The commands find it through `settings`, or else in the home."""

    def __init__(self, folder, database, now_ms, settings=None):
        self.folder, self.home, self.database = folder, folder / "home", database
        self.server = self._http = None
        self._logins = {}
        self.env = {name: "" for name in os.environ if name.startswith("SOMNO_")} | (settings or {})
        self.env["SOMNO_HOME"], self.env["RELEASE_CLOCK"] = str(self.home), str(folder / "clock")
        self.env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(HERE / "clock"), os.environ.get("PYTHONPATH")]))
        self.set_clock(now_ms)

    def set_clock(self, now_ms):
        draft = self.folder / "clock.new"
        draft.write_text(str(now_ms))
        draft.replace(self.folder / "clock")

    def run(self, *arguments, check=True):
        return processes.somno(*arguments, env=self.env, check=check).stdout

    def started(self, *arguments):
        return processes.started(*arguments, env=self.env)

    @contextmanager
    def up(self, *arguments):
        with (
            processes.up(*arguments, env=self.env) as self.server,
            httpx.Client(base_url=self.server.url, timeout=60, trust_env=False) as self._http,
        ):
            try:
                yield
            except Exception as error:
                error.add_note(f"somno up said: {self.server.stderr}")
                raise

    def request(self, method, path, token=None, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return self._http.request(method, path, headers=headers, **options)

    def login(self, name):
        if name not in self._logins:
            answer = self.request("POST", "/api/login", json={"name": name, "password": PASSWORD})
            self._logins[name] = json_of(answer)["token"]
        return self._logins[name]

    def api(self, method, path, body=None, name="ann"):
        return json_of(self.request(method, f"/api{path}", self.login(name), json=body))

    def send(self, token, messages):
        receipt = json_of(self.request("POST", "/api/device/messages", token, json=messages))
        assert not receipt["refused"], receipt["refused"][0]

    def sql(self, query, *values):
        with psycopg.connect(self.database, options="-c TimeZone=UTC") as connection:
            return connection.execute(query, values or None).fetchall()

    def view(self, name, where="true", order="1, 2"):
        query = f"SELECT to_json(found) FROM (SELECT * FROM dashboards.{name} WHERE {where} ORDER BY {order}) AS found"
        return [row for (row,) in self.sql(query)]

    def bedside(self, token, server):
        """Ann's bedside unit. Each ring adds a line to `rings`."""
        ringer = f"sh -c 'echo $SOMNO_OCCURRENCE $SOMNO_ROUND $SOMNO_LABEL >> {self.folder / 'rings'}'"
        return self.started("bedside", "--bed", "ann", "--server", server, "--token", token, "--command", ringer)

    def rings(self):
        path = self.folder / "rings"
        return path.read_text().splitlines() if path.exists() else []

    @contextmanager
    def gateway(self, token):
        """Bob's gateway, on a port where no board speaks, so it sends only what its spool holds."""
        board, port = pty.openpty()
        arguments = ("--bed", "bob", "--server", self.server.url, "--token", token)
        try:
            with self.started("gateway", "serial", os.ttyname(port), *arguments) as running:
                yield running
        finally:
            os.close(board)
            os.close(port)


@contextmanager
def server_that_is_down():
    """The address of a port that is taken, and on which nothing listens."""
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{taken.getsockname()[1]}"
