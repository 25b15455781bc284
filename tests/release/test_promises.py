"""What programs and stores of earlier releases rely on. Add to these records; never change or remove what they hold.

`python -m tests.release.promises` adds what is new.
"""

import json

import pytest

from stream_lsh import Index
from stream_lsh._store.drivers.connect import upgrade
from tests.engine.helpers import open_engine, reader_of
from tests.release import promises


def test_the_public_surface_is_the_recorded_one():
    recorded, current = promises.recorded_surface(), set(promises.surface())
    assert recorded - current == set(), "a promise was broken"
    assert current - recorded == set(), "if these are meant to be public for ever, record them"


@pytest.mark.parametrize("revision", sorted(path.name for path in promises.STORES.iterdir()))
def test_a_released_store_opens_whole(db_url, revision):
    folder = promises.STORES / revision
    promises.restore(folder, db_url)
    upgrade(db_url)
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        with open_engine(db_url, name) as engine:
            # The check derives every key afresh from the stored features and ids.
            assert engine.check() == []
            clusters = promises.as_json(reader_of(engine).stories.clusters("largest", 100).clusters)
            assert recorded_part(clusters, expected["clusters"]) == expected["clusters"]
        with Index.open(db_url, name) as index:
            assert len(index) == expected["documents"]
            verdicts = promises.as_json(index.add(promises.as_documents(expected["sent"])))
            assert recorded_part(verdicts, expected["verdicts"]) == expected["verdicts"]
        with open_engine(db_url, name) as engine:
            while engine.maintain():
                pass
            assert engine.check() == []


def recorded_part(value, recorded):
    """`value` without the fields that were added after it was recorded."""
    if isinstance(value, dict):
        return {name: recorded_part(value[name], recorded[name]) for name in value.keys() & recorded.keys()}
    if isinstance(value, list):
        return [recorded_part(*pair) for pair in zip(value, recorded, strict=True)]
    return value
