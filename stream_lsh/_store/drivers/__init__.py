"""Connections to SQLite and PostgreSQL: transactions, locks, bulk inserts, time limits and errors.

Start at `database.Database`, which `connect.open_database` returns.

- `urls` reads --db.
- `sqlite` and `postgres` implement `Database`.
- `sqlite_log` makes the checkpoints, which copy SQLite's write-ahead log into the database file.
- `postgres_deadlines` limits every wait on the server. Its monitor watches a long statement from a second connection.
- `postgres_locks` has the advisory locks and eviction: disconnecting a client that froze while it held a lock.

A backend is the server process that serves a connection. A lease tells other clients that a backend's client is still
alive, so that they do not evict it. A slow transaction, such as a migration, has no limit on a statement's time and is
never evicted.
"""
