"""Rows by which readers with a backlog make expiry wait for them."""

from collections.abc import Mapping

from sqlalchemy import Connection, bindparam, func, select, text

from stream_lsh._store.schema import holds
from stream_lsh._store.session import Session

# Both databases spell an upsert alike, but SQLAlchemy has no common form of it.
_SAVE = text("""
    INSERT INTO lsh_holds (index_id, name, time_ms, lapses_ms) VALUES (:index, :name, :time, :lapses)
    ON CONFLICT (index_id, name) DO UPDATE SET time_ms = excluded.time_ms, lapses_ms = excluded.lapses_ms
""")
_EARLIEST = select(func.min(holds.c.time_ms)).where(
    holds.c.index_id == bindparam("index"), holds.c.lapses_ms > bindparam("now")
)


def save_holds(
    connection: Connection, index_id: int, times_ms: Mapping[str, int | None], wall_ms: int, lapses_ms: int
) -> None:
    """None releases a hold. Those that have lapsed are dropped."""
    # Sorted, so that two workers lock the rows in the same order.
    rows = [
        {"index": index_id, "name": name, "time": time_ms or 0, "lapses": 0 if time_ms is None else lapses_ms}
        for name, time_ms in sorted(times_ms.items())
    ]
    connection.execute(_SAVE, rows)
    lapsed = select(holds.c.name).where(holds.c.index_id == index_id, holds.c.lapses_ms <= wall_ms)
    dropped = holds.c.name.in_(lapsed.with_for_update(skip_locked=True))
    connection.execute(holds.delete().where(holds.c.index_id == index_id, dropped))


def earliest_hold(session: Session, wall_ms: int) -> int | None:
    time_ms: int | None = session.connection.scalar(_EARLIEST, {"index": session.index_id, "now": wall_ms})
    return time_ms
