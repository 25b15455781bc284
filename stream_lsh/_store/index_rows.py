"""All the rows of one index, whatever tables the schema has: how large they are, and chunks of a bounded size.

The key of every table but `lsh_indexes` begins with `address` or `index_id`, and either names the row's index.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, and_, func, literal, select, tuple_

from stream_lsh._store import schema
from stream_lsh._store.drivers.database import Database

CHUNK_ROWS = 4000
CHUNK_BYTES = 4 * 2**20
_SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class Chunk:
    """Neighbouring rows of one index in one table. `size` is about their bytes."""

    condition: ColumnElement[bool]
    last_key: Sequence[Any]
    size: int


def index_tables() -> list[Table]:
    return [table for table in schema.metadata.sorted_tables if table is not schema.indexes]


def next_chunk(connection: Connection, table: Table, index_id: int, previous: Chunk | None) -> Chunk | None:
    """The rows that follow `previous`, or None if there are none. Only a single row can exceed CHUNK_BYTES."""
    key = list(table.primary_key)
    after = None if previous is None else previous.last_key
    query = select(_row_size(table), *key).where(_key_range(table, index_id, after)).order_by(*key)
    last_key, total = None, 0
    for size, *row_key in connection.execute(query.limit(CHUNK_ROWS)).all():
        if last_key is not None and total + size > CHUNK_BYTES:
            break
        last_key, total = row_key, total + size
    return None if last_key is None else Chunk(_key_range(table, index_id, after, last_key), last_key, total)


def with_index_id(table: Table, rows: Sequence[Any], source_id: int, target_id: int) -> list[list[Any]]:
    """The rows of the index `source_id`, with their keys changed to those of `target_id`."""
    shift = target_id - source_id
    shifts = {"index_id": shift, "address": shift << schema.NUMBER_BITS}
    copies = list(map(list, rows))
    for position, column in enumerate(table.columns):
        if column.name in shifts:
            for row in copies:
                row[position] += shifts[column.name]
    return copies


def estimate_size(database: Database, connection: Connection, index_id: int) -> int:
    """About the bytes of the index's values, without the database's overhead. Large tables are sampled."""
    return sum(_estimate_table_size(database, connection, table, index_id) for table in index_tables())


def _estimate_table_size(database: Database, connection: Connection, table: Table, index_id: int) -> int:
    own_rows, total_size = _key_range(table, index_id), select(func.sum(_row_size(table)))
    if _is_keyed_by_address(table):
        address = table.c.address
        addresses = select(address).where(own_rows).limit(1)
        if connection.scalar(addresses.order_by(address).offset(_SAMPLE_ROWS)) is not None:
            first, last = (connection.scalars(addresses.order_by(order)).one() for order in (address, address.desc()))
            span = range(first, last + 1)
            sample = random.Random(0).sample(span, min(len(span), _SAMPLE_ROWS))
            sampled = connection.scalar(total_size.where(database.among(address, sorted(sample))))
            return int(sampled or 0) * len(span) // len(sample)
    return int(connection.scalar(total_size.where(own_rows)) or 0)


def _is_keyed_by_address(table: Table) -> bool:
    return next(iter(table.primary_key)).name == "address"


def _row_size(table: Table) -> ColumnElement[int]:
    sized = [column for column in table.columns if column.type.python_type in (str, bytes)]
    numbers: ColumnElement[int] = literal(8 * (len(table.columns) - len(sized)))
    return reduce(add, (func.coalesce(func.length(column), 0) for column in sized), numbers)


def _key_range(
    table: Table, index_id: int, after: Sequence[Any] | None = None, last: Sequence[Any] | None = None
) -> ColumnElement[bool]:
    """The index's rows with a key above `after` and up to `last`. None leaves that side open."""
    key, first_column = tuple_(*table.primary_key), next(iter(table.primary_key))
    lowest = highest = index_id
    if _is_keyed_by_address(table):
        lowest, highest = index_id << schema.NUMBER_BITS, ((index_id + 1) << schema.NUMBER_BITS) - 1
    # One bound a side: given two, SQLite may seek to the looser one and scan from there.
    return and_(
        first_column >= lowest if after is None else key > tuple(after),
        first_column <= highest if last is None else key <= tuple(last),
    )
