"""A real PostgreSQL, from the programs that the system has."""

import os
import re
import shutil
import signal
import subprocess
import uuid
from pathlib import Path

import psycopg
from sqlalchemy import make_url

from tests.support.server import MissingError, Server, free_port, run_quietly, unprivileged

PASSWORD = "local-test-password"


def at_ports(url, *ports):
    """`url` with its server replaced by these loopback ports: a pooler's, a link's, or several to try in turn."""
    return re.sub(r"@[^@/]*/", "@" + ",".join(f"127.0.0.1:{port}" for port in ports) + "/", url, count=1)


def _program_folder():
    """That of the `initdb` on PATH, or else of the newest version in the place where Debian keeps them."""
    if on_path := shutil.which("initdb"):
        return Path(on_path).resolve().parent
    installed = list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not installed:
        raise MissingError("PostgreSQL's initdb is not on PATH; install it, or name a server in TEST_POSTGRES_URL")
    return max(installed, key=lambda initdb: float(initdb.parents[1].name)).parent


class PostgresServer(Server):
    """Checks passwords and commits durably. `settings` override postgresql.conf.

    `disk` is a folder for its data, and `log_disk` one for its write-ahead log.
    TEST_POSTGRES_URL names a server to use in its place; that user must be allowed to create databases.
    """

    stop_signal = signal.SIGINT
    crash_signal = signal.SIGQUIT

    def __init__(self, settings=None, *, disk=None, log_disk=None):
        named = None if disk or log_disk else os.environ.get("TEST_POSTGRES_URL")
        super().__init__(external=bool(named))
        self.url = named or f"postgresql://postgres:{PASSWORD}@127.0.0.1:{free_port()}/postgres"
        self.port = make_url(self.url).port
        self._settings = settings or {}
        self._disk, self._log_disk = disk, log_disk
        self._databases = set()
        self._account = {}

    def new_database(self, options=""):
        """Create an empty database and return its URL. `options` are those of CREATE DATABASE."""
        name = f"test_{uuid.uuid4().hex[:12]}"
        self.execute(f"CREATE DATABASE {name} {options}")
        url = make_url(self.url).set(database=name).render_as_string(hide_password=False)
        self._databases.add(url)
        return url

    def close(self):
        while self.external and self._databases:
            self.execute(f"DROP DATABASE {make_url(self._databases.pop()).database} WITH (FORCE)")
        super().close()

    def execute(self, statement):
        """Run a statement in the database `postgres`, and return its rows, if it has any."""
        with psycopg.connect(self.url, autocommit=True, connect_timeout=30) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def _set_up(self):
        self.programs = _program_folder()
        (self.folder / "password").write_text(PASSWORD)
        self._account = unprivileged(self.folder)
        self._make_data()

    def _make_data(self):
        options = ["--username=postgres", "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8"]
        if self._disk:
            unprivileged(self._disk)
            (self.folder / "data").symlink_to(self._disk)
        if self._log_disk:
            unprivileged(self._log_disk)
            options += [f"--waldir={self._log_disk}", "--wal-segsize=1"]
        self._run("initdb", *options, "--no-locale", "--no-sync", "data")

    def _run(self, program, *arguments):
        run_quietly([self.programs / program, *arguments], cwd=self.folder, **self._account)

    def _launch(self, **popen_options):
        settings = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": ""}
        options = [f"--{name}={value}" for name, value in (settings | self._settings).items()]
        return subprocess.Popen([self.programs / "postgres", "-D", "data", *options], **self._account, **popen_options)

    def _answers(self):
        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True
