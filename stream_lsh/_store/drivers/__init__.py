"""Connections to SQLite and PostgreSQL: transactions, locks, bulk inserts and errors. Start at `Database`."""
