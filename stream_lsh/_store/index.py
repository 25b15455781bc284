"""One index in a store: its saved settings, and transactions that keep its buckets in step with SQL."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager

import msgspec
from sqlalchemy import Connection, func, select

from stream_lsh._errors import SettingsError, StoreError
from stream_lsh._settings import Settings
from stream_lsh._store.buckets.tree import Buckets
from stream_lsh._store.drivers.connect import CATALOG_LOCK, open_database
from stream_lsh._store.drivers.database import Database
from stream_lsh._store.schema import NUMBER_BITS, indexes
from stream_lsh._store.session import Session
from stream_lsh._store.state import State

_MAX_INDEXES = 2 ** (63 - NUMBER_BITS) - 1
_NAME = re.compile(r"\w[\w.:-]{0,127}")


class IndexStore:
    """`buckets` is valid inside a transaction, and shows what was committed before it."""

    def __init__(self, database: Database, name: str, index_id: int, *, filters: bool) -> None:
        self.database = database
        self.name = name
        self.index_id = index_id
        self.buckets = Buckets(filters=filters)
        self._filters = filters
        self._version = 0

    @classmethod
    def open(
        cls, url: str | None, name: str, resolve: Callable[[Settings | None], Settings], *, create: bool, filters: bool
    ) -> tuple["IndexStore", Settings]:
        """`resolve` turns the saved settings, or None for a new index, into those to work with."""
        if not _NAME.fullmatch(name):
            raise SettingsError(f"--index {name!r} is not a name; use up to 128 letters, digits, _, -, . and :")
        database = open_database(url, create=create)
        try:
            with database.transaction(lock=CATALOG_LOCK if create else None) as connection:
                row = connection.execute(select(indexes.c.id, indexes.c.settings).where(indexes.c.name == name)).first()
                if row is None and not create:
                    names = ", ".join(_names(connection)[:20])
                    raise StoreError(
                        f"{database.label} has no index {name!r} (it has: {names or 'none'}); check --index"
                    )
                settings = resolve(None if row is None else _decode_settings(row.settings))
                index_id = _create(connection, name, settings) if row is None else row.id
        except BaseException:
            database.close()
            raise
        return cls(database, name, index_id, filters=filters), settings

    def read(self) -> AbstractContextManager[Session]:
        """A snapshot. It waits for no writer and holds none up."""
        return self._session(lock=None)

    @contextmanager
    def write(self) -> Iterator[Session]:
        """The index's one writing transaction. It begins by raising `state.version`, and is durable on exit."""
        with self._session(lock=self.index_id) as session:
            session.state.version += 1
            yield session
            this_index = indexes.update().where(indexes.c.id == self.index_id)
            session.connection.execute(this_index.values(state=_encode(session.state)))

    def settle_dimensions(self, proposed: int | None) -> int | None:
        """The length of this index's vectors. The first one proposed by any worker is saved."""
        with self.database.transaction(lock=None if proposed is None else self.index_id) as connection:
            this_index = indexes.c.id == self.index_id
            saved = _decode_settings(connection.execute(select(indexes.c.settings).where(this_index)).scalar_one())
            if saved.dimensions is None and proposed is not None:
                saved = msgspec.structs.replace(saved, dimensions=proposed)
                connection.execute(indexes.update().where(this_index).values(settings=_encode(saved)))
        return saved.dimensions

    @contextmanager
    def _session(self, lock: int | None) -> Iterator[Session]:
        try:
            with self.database.transaction(lock=lock) as connection:
                saved = connection.scalar(select(indexes.c.state).where(indexes.c.id == self.index_id))
                if saved is None:
                    raise StoreError(f"the index {self.name!r} has vanished from {self.database.label}; restart")
                session = Session(self.database, connection, self.index_id, msgspec.json.decode(saved, type=State))
                if session.state.version < self._version:
                    self._forget()
                self._version = session.state.version
                self.buckets.refresh(session)
                yield session
        except (StoreError, KeyboardInterrupt):
            # A refresh may be half done, or the database may come back as an older replica.
            self._forget()
            raise

    def _forget(self) -> None:
        self.buckets = Buckets(filters=self._filters)


def index_names(url: str) -> list[str]:
    with closing(open_database(url, create=False)) as database, database.transaction() as connection:
        return _names(connection)


def _names(connection: Connection) -> list[str]:
    return list(connection.scalars(select(indexes.c.name).order_by(indexes.c.id)))


def _create(connection: Connection, name: str, settings: Settings) -> int:
    index_id = (connection.scalar(select(func.max(indexes.c.id))) or 0) + 1
    if index_id > _MAX_INDEXES:
        raise StoreError(f"a store holds at most {_MAX_INDEXES:,} indexes; use another database")
    connection.execute(
        indexes.insert().values(id=index_id, name=name, settings=_encode(settings), state=_encode(State()))
    )
    return index_id


def _encode(value: Settings | State) -> str:
    return msgspec.json.encode(value).decode()


def _decode_settings(saved: str) -> Settings:
    try:
        return msgspec.json.decode(saved, type=Settings)
    except msgspec.ValidationError as error:
        raise StoreError(f"this index was made by a newer stream-lsh ({error}); upgrade stream-lsh") from error
