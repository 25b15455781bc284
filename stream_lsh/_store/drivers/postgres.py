"""PostgreSQL: an advisory lock an index, binary COPY, and eviction of a worker that froze holding the lock."""

import logging
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from typing import Any, cast

import psycopg
from sqlalchemy import URL, ColumnElement, Connection, Table, any_, create_engine, event, literal, text
from sqlalchemy.dialects.postgresql import ARRAY, BIGINT
from sqlalchemy.exc import DBAPIError

from stream_lsh._errors import StoreError, StoreUnavailableError
from stream_lsh._store.drivers.database import LOCK_WAIT_SECONDS, Database
from stream_lsh._store.schema import metadata

log = logging.getLogger(__name__)

FROZEN_AFTER_SECONDS = 5
_LOCK_CLASS = 0x4C5348  # "LSH"

_CONNECTION_DEFAULTS = {
    "application_name": "stream-lsh",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}

# Set for each transaction, so that they hold behind a connection pooler too. Every statement follows
# an index; statistics of fast-growing tables are stale, and would talk the planner out of that.
_SETTINGS = "SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SET LOCAL idle_in_transaction_session_timeout = '60s'"
_BEGIN_SNAPSHOT = f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; {_SETTINGS}"
_BEGIN_WRITE = f"""
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED; {_SETTINGS};
    SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'
"""

# No server timeout covers a client that stops in the middle of a message, so waiting workers end it.
_EVICT_FROZEN_HOLDER = text("""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND classid = :lock_class AND objid = :lock AND objsubid = 2
      AND datname = current_database() AND usename = current_user AND wait_event_type = 'Client'
      AND state_change < clock_timestamp() - make_interval(secs => :seconds)
""")

_VACUUM = "VACUUM (SKIP_LOCKED, TRUNCATE false) lsh_pages, lsh_runs, lsh_recent_keys, lsh_clusters, lsh_journal"

_PASSING_STATES = ("08", "25006", "25P03", "40", "53", "55P03", "57", "58")
_LASTING_CONNECT_FAILURES = ("authentication failed", "does not exist", "no password supplied", "pg_hba.conf")
_COPY_TYPES = {int: "int8", float: "float8", str: "text", bytes: "bytea"}


class Postgres(Database):
    driver_error = psycopg.Error

    def __init__(self, url: URL) -> None:
        defaults = {name: value for name, value in _CONNECTION_DEFAULTS.items() if name not in url.query}
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={**defaults, "client_encoding": "utf8"},
            pool_size=1,
            pool_pre_ping=True,
            hide_parameters=True,
            use_native_hstore=False,
        )
        event.listen(engine, "before_cursor_execute", _ask_for_binary_results)
        self._vacuum: Future[None] | None = None
        super().__init__(engine, url.set(query={}).render_as_string(hide_password=True))

    def _begin(self, connection: Connection, lock: int | None, write: bool) -> None:
        if lock is None:
            connection.exec_driver_sql(_BEGIN_WRITE if write else _BEGIN_SNAPSHOT)
            return
        take_lock = f"SET LOCAL lock_timeout = '1s'; SELECT pg_advisory_xact_lock({_LOCK_CLASS}, {lock})"
        deadline = time.monotonic() + LOCK_WAIT_SECONDS
        while True:
            try:
                connection.exec_driver_sql(f"{_BEGIN_WRITE}; {take_lock}; SET LOCAL lock_timeout = '10s'")
            except DBAPIError as error:
                if not isinstance(error.orig, psycopg.errors.LockNotAvailable) or time.monotonic() > deadline:
                    raise
            else:
                return
            connection.rollback()
            frozen = {"lock_class": _LOCK_CLASS, "lock": lock, "seconds": FROZEN_AFTER_SECONDS}
            if connection.execute(_EVICT_FROZEN_HOLDER, frozen).scalar():
                log.warning("disconnected a worker that froze while it held the index's write lock")
            connection.rollback()

    def _committed(self, connection: Connection) -> None:
        """The server has background processes of its own."""

    def among(self, column: ColumnElement[Any], values: Sequence[int]) -> ColumnElement[bool]:
        # As one string, which the driver passes on far faster than a list.
        return column == any_(literal("{" + ",".join(map(str, values)) + "}").cast(ARRAY(BIGINT)))

    def insert(self, connection: Connection, table: Table, rows: Iterable[Sequence[Any]]) -> None:
        driver = cast(psycopg.Connection, connection.connection.driver_connection)
        with driver.cursor() as cursor, cursor.copy(f"COPY {table.name} FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types([_COPY_TYPES[column.type.python_type] for column in table.columns])
            for row in rows:
                copy.write_row(row)

    def size_in_bytes(self, connection: Connection) -> int:
        query = text("SELECT sum(pg_total_relation_size(name::regclass)) FROM unnest(CAST(:names AS text[])) name")
        return int(connection.execute(query, {"names": list(metadata.tables)}).scalar_one())

    def reclaim_space(self) -> None:
        if self._vacuum is None or self._vacuum.done():
            self._vacuum = self._background.submit(self._vacuum_buckets)

    def _vacuum_buckets(self) -> None:
        # Autovacuum looks once a minute, and a busy index replaces hundreds of megabytes in that time.
        try:
            with self._engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.exec_driver_sql(_VACUUM)
        except DBAPIError as error:
            log.debug("left the vacuum to the server: %s", self._explain(error.orig or error))

    def prepare_to_erase(self, connection: Connection) -> None:
        """Deleted rows are unreadable at once; their bytes go with the next vacuum."""

    def finish_erasing(self) -> None:
        """The server recycles its log by itself."""

    def _explain(self, error: BaseException) -> StoreError:
        cause = str(error).partition("\n")[0]
        problem = f"cannot use {self.label}: {cause}"
        state = getattr(error, "sqlstate", None)
        if state is None and any(words in cause for words in _LASTING_CONNECT_FAILURES):
            return StoreError(f"{problem}; check the user, password and database name in --db")
        lost = state is None and isinstance(error, psycopg.OperationalError | psycopg.InterfaceError)
        if lost or (state or "").startswith(_PASSING_STATES):
            return StoreUnavailableError(f"{problem}; check --db, and that the server is up and has disk space")
        return StoreError(f"{problem}; check --db and the rights of its user")


def _ask_for_binary_results(_: Connection, cursor: psycopg.Cursor[Any], statement: str, *__: object) -> None:
    # As text, blobs travel in hexadecimal. Only single statements can have binary results,
    # and SQLAlchemy reads the server's catalogs as text.
    if statement.startswith("SELECT") and "FROM lsh_" in statement:
        cursor.format = psycopg.pq.Format.BINARY
