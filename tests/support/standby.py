"""A real PostgreSQL primary with a streaming standby, and failover between them."""

import shutil
import time

from tests.support.postgres import PostgresServer, at_ports
from tests.support.server import START_SECONDS, Service


class _Member(PostgresServer):
    """Starts as a copy and standby of `upstream`, if that is given."""

    def __init__(self, settings, upstream=None):
        super().__init__(settings)
        self._require_own("replicate")
        self._upstream = upstream

    def follow(self, upstream):
        """Replace this stopped server's data, and start it as a standby."""
        self._upstream = upstream
        shutil.rmtree(self.folder / "data")
        self._make_data()
        self.start()

    def _make_data(self):
        if self._upstream is None:
            return super()._make_data()
        options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest"]
        return self._run("pg_basebackup", "--pgdata=data", f"--dbname={self._upstream.url}", *options)


class PostgresPair(Service):
    """A `primary` and its `standby`. If `synchronous`, a commit waits for the standby, however long that is away."""

    def __init__(self, *, synchronous=True, settings=None):
        replication = {"wal_keep_size": "256MB", "wal_retrieve_retry_interval": "500ms"}
        if synchronous:
            # The name that a standby has by default. pg_basebackup must not count as one.
            replication["synchronous_standby_names"] = "walreceiver"
        self.primary = _Member(replication | (settings or {}))
        self.standby = _Member(replication | (settings or {}), self.primary)
        self._ports = self.primary.port, self.standby.port

    def start(self):
        self.primary.start()
        self.standby.start()
        self.wait_for_standby()

    def close(self):
        self.standby.close()
        self.primary.close()

    def new_database(self):
        """Create an empty database and return a URL that names both servers, the first primary first."""
        url = self.primary.new_database()
        self.wait_for_standby()
        return at_ports(url, *self._ports)

    def promote(self, *, crash=True):
        """Stop the primary and promote the standby, which swaps their names. The new `standby` stays down.

        To lose commits, stop the standby of a pair that is not synchronous some time before.
        """
        self.primary.stop(crash=crash)
        self.standby.start()
        assert self.standby.execute(f"SELECT pg_promote(true, {START_SECONDS})") == [(True,)]
        self.primary, self.standby = self.standby, self.primary

    def rejoin(self):
        """Bring the old primary back as a standby, on its old port."""
        self.standby.follow(self.primary)
        self.wait_for_standby()

    def wait_for_standby(self):
        """Return once the standby shows all that the primary has committed by now."""
        [(position,)] = self.primary.execute("SELECT pg_current_wal_flush_lsn()::text")
        deadline = time.monotonic() + START_SECONDS
        while not self.primary.execute(f"SELECT 1 FROM pg_stat_replication WHERE replay_lsn >= '{position}'"):
            assert time.monotonic() < deadline, "the standby did not catch up"
            time.sleep(0.1)
