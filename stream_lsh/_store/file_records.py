"""Rows that remember which records of a file were judged, and which of them were kept."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sqlalchemy import func, select

from stream_lsh._store.schema import file_records
from stream_lsh._store.session import Session

_COLUMNS = file_records.c


def load_records(session: Session, files: Sequence[int]) -> dict[int, bytes]:
    wanted = (_COLUMNS.index_id == session.index_id, session.database.among(_COLUMNS.file, files))
    parts = defaultdict(list)
    for file, records in session.rows(
        select(_COLUMNS.file, _COLUMNS.records).where(*wanted).order_by(_COLUMNS.version)
    ):
        parts[file].append(records)
    return {file: b"".join(records) for file, records in parts.items()}


def append_records(session: Session, records: Mapping[int, bytes]) -> None:
    state = session.state
    rows = [(session.index_id, file, state.version, state.next_seq, blob) for file, blob in records.items()]
    if rows:
        session.database.insert(session.connection, file_records, rows)


def forget_expired_files(session: Session) -> None:
    of_index = _COLUMNS.index_id == session.index_id
    files = select(_COLUMNS.file).where(of_index).group_by(_COLUMNS.file)
    expired = files.having(func.max(_COLUMNS.end_seq) <= session.state.horizon)
    session.connection.execute(file_records.delete().where(of_index, _COLUMNS.file.in_(expired)))
