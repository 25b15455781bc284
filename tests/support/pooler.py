"""A real PgBouncer in transaction mode."""

import signal
import socket
import subprocess
from contextlib import suppress

from tests.support.postgres import PASSWORD
from tests.support.server import Server, find_program, free_port, unprivileged


class PgBouncer(Server):
    """Pools, at `port`, every database of the PostgreSQL at `target_port`. `settings` override pgbouncer.ini."""

    def __init__(self, target_port, settings=None):
        super().__init__()
        self.port, self._target_port = free_port(), target_port
        self._settings = settings or {}

    def point_at(self, target_port):
        """Follow a failover, as a cluster manager would have it do."""
        self._target_port = target_port
        self._write_settings()
        self.process.send_signal(signal.SIGHUP)

    def _set_up(self):
        (self.folder / "users.txt").write_text(f'"postgres" "{PASSWORD}"\n')
        self._write_settings()
        self._account = unprivileged(self.folder)

    def _write_settings(self):
        settings = {
            "listen_addr": "127.0.0.1",
            "listen_port": self.port,
            "unix_socket_dir": "",
            "auth_type": "scram-sha-256",
            "auth_file": "users.txt",
            "pool_mode": "transaction",
            # Successive transactions then get different server connections, as they do under load.
            "server_round_robin": 1,
            "server_login_retry": 1,
        } | self._settings
        lines = ["[databases]", f"* = host=127.0.0.1 port={self._target_port}", "[pgbouncer]"]
        lines += [f"{name} = {value}" for name, value in settings.items()]
        (self.folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")

    def _launch(self, **popen_options):
        return subprocess.Popen([find_program("pgbouncer"), "pgbouncer.ini"], **self._account, **popen_options)

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=1):
            return True
        return False
