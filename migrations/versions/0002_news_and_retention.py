"""Add what news, safe expiry and reruns need. The columns are explained in stream_lsh/_store/schema.py."""

import json
import uuid
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

INT64 = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
NUMBER_BITS = 48
ROW_BITS = np.uint64(26)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    # A column with a constant default is added without rewriting the table, on both databases.
    no_bytes = "x''" if op.get_bind().dialect.name == "sqlite" else "''::bytea"
    for name, kind, default in (
        ("outlet", sa.Text, "''"),
        ("url", sa.Text, "''"),
        ("packed_text", sa.LargeBinary, no_bytes),
        ("undated", sa.SmallInteger, "0"),
        ("relation", sa.SmallInteger, "0"),
        ("traits", INT64, "0"),
    ):
        op.add_column("lsh_documents", sa.Column(name, kind, nullable=False, server_default=sa.text(default)))
    # The filters written so far tell only whether a key has more than one posting.
    op.add_column("lsh_runs", sa.Column("counted", INT64, nullable=False, server_default=sa.text("1")))
    op.create_table(
        "lsh_holds",
        *_required(INT64, "index_id"),
        *_required(sa.Text, "name"),
        *_required(INT64, "time_ms", "lapses_ms"),
        sa.PrimaryKeyConstraint("index_id", "name"),
    )
    op.create_table(
        "lsh_file_records",
        *_required(INT64, "index_id", "file", "version", "end_seq"),
        *_required(sa.LargeBinary, "records"),
        sa.PrimaryKeyConstraint("index_id", "file", "version"),
    )
    op.create_table(
        "lsh_arrivals",
        sa.Column("address", INT64, primary_key=True, autoincrement=False),
        *_required(sa.LargeBinary, "arrivals"),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Trying to compress these only costs time.
        for table, column in (("documents", "packed_text"), ("file_records", "records"), ("arrivals", "arrivals")):
            op.execute(f"ALTER TABLE lsh_{table} ALTER COLUMN {column} SET STORAGE EXTERNAL")
    op.execute("ALTER TABLE lsh_recent_keys RENAME COLUMN band_keys TO postings")
    # A cluster's times are now those of its live documents.
    for name in ("first_time_ms", "last_time_ms"):
        op.execute(f"ALTER TABLE lsh_clusters DROP COLUMN {name}")

    connection = op.get_bind()
    for index_id, saved in connection.execute(sa.text("SELECT id, state FROM lsh_indexes")).all():
        state = json.loads(saved)
        # Wrong dates may have misled the old clock. Workers set the new one from the stored documents.
        del state["clock"]
        state["identity"] = uuid.uuid4().hex
        state["memtable_postings"] = _convert_recent_keys(connection, index_id)
        update = sa.text("UPDATE lsh_indexes SET state = :state WHERE id = :id")
        connection.execute(update, {"state": json.dumps(state), "id": index_id})


def _convert_recent_keys(connection: sa.Connection, index_id: int) -> int:
    """Turn each matrix of keys, a row a document with 0 for no key, into postings. Returns how many there are."""
    table = sa.table(
        "lsh_recent_keys", sa.column("address", INT64), sa.column("documents"), sa.column("postings", sa.LargeBinary)
    )
    of_index = table.c.address.between(index_id << NUMBER_BITS, ((index_id + 1) << NUMBER_BITS) - 1)
    count = 0
    for address, documents, blob in connection.execute(sa.select(table).where(of_index)).all():
        keys = np.frombuffer(blob, np.uint64).reshape(documents, -1)
        rows, columns = np.nonzero(keys)
        postings = keys[rows, columns] << ROW_BITS | rows.astype(np.uint64)
        connection.execute(table.update().where(table.c.address == address).values(postings=postings.tobytes()))
        count += len(postings)
    return count
