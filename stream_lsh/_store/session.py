"""One transaction on one index: reads and writes rows by their number, in one statement for any count."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, Table, select

from stream_lsh._store.drivers.database import Database
from stream_lsh._store.schema import NUMBER_BITS
from stream_lsh._store.state import State

LAST_NUMBER = 2**NUMBER_BITS - 1


@dataclass
class Session:
    """`state` is the transaction's own copy; a writing transaction saves it when it ends.

    `retention_ms` is the index's retention as of this transaction, since it may be changed beside running workers.
    """

    database: Database
    connection: Connection
    index_id: int
    state: State
    retention_ms: int | None

    @property
    def base(self) -> int:
        """The address of row number 0."""
        return self.index_id << NUMBER_BITS

    def among(self, table: Table, numbers: Iterable[int]) -> ColumnElement[bool]:
        base = self.base
        return self.database.among(table.c.address, [base + number for number in numbers])

    def between(self, table: Table, first: int = 0, end: int = LAST_NUMBER) -> ColumnElement[bool]:
        return table.c.address.between(self.base + first, self.base + end - 1)

    def select(self, table: Table, *columns: str) -> Select[Any]:
        """The row's number followed by `columns`."""
        return select(table.c.address - self.base, *(table.c[name] for name in columns))

    def rows(self, query: Select[Any]) -> Sequence[Any]:
        return self.connection.execute(query).all()

    def fetch(self, table: Table, numbers: Sequence[int], *columns: str) -> Sequence[Any]:
        """The rows that exist, in no particular order."""
        return self.rows(self.select(table, *columns).where(self.among(table, numbers))) if numbers else []

    def scan(self, table: Table, *columns: str, first: int = 0, end: int = LAST_NUMBER) -> Sequence[Any]:
        return self.rows(self.select(table, *columns).where(self.between(table, first, end)).order_by(table.c.address))

    def insert(self, table: Table, numbers: Sequence[int], *columns: Iterable[Any]) -> None:
        """Add rows given as one iterable a column, in the table's order."""
        if numbers:
            base = self.base
            addresses = [base + number for number in numbers]
            self.database.insert(self.connection, table, zip(addresses, *columns, strict=True))

    def delete(self, table: Table, numbers: Sequence[int]) -> None:
        if numbers:
            self.connection.execute(table.delete().where(self.among(table, numbers)))

    def delete_between(self, table: Table, first: int, end: int) -> None:
        self.connection.execute(table.delete().where(self.between(table, first, end)))
