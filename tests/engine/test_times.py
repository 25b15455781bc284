"""Event times as verdicts spell them."""

from datetime import datetime, timedelta

from hypothesis import example, given
from hypothesis import strategies as st

from stream_lsh._engine.times import FIRST_MS, LAST_MS, iso_times


@given(st.lists(st.integers(FIRST_MS, LAST_MS)))
@example([FIRST_MS, -1000, -1, 0, 1, 1000, LAST_MS])
@example([])
def test_times_are_spelled_as_the_standard_library_does(times_ms):
    moments = [datetime(1970, 1, 1) + timedelta(milliseconds=each) for each in times_ms]
    expected = [each.isoformat(timespec="milliseconds" if each.microsecond else "seconds") + "Z" for each in moments]
    assert iso_times(times_ms) == expected
