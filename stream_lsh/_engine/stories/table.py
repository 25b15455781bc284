"""The time, outlet, relation and story of documents, as columns in memory."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from stream_lsh._arrays import Integers
from stream_lsh._engine.stories.growing_array import GrowingArray
from stream_lsh._store.stories import StoryColumns

NO_OUTLET = 0
NO_STORY = -1


class Timeline(NamedTuple):
    """A cluster's live documents by their own times, and where those are equal, by arrival."""

    seqs: Integers
    times_ms: Integers
    outlets: list[str]  # each once, in order of its first document


class DocumentTable:
    """A row a document, in order of arrival. A removed document keeps its row, but is no longer `live`.

    Outlets are numbered as `outlet_names` lists them. A cluster gets a story number, its place in `story_clusters`,
    when a document joins it; until then its founder is NO_STORY.
    """

    def __init__(self) -> None:
        self.seqs, self.times_ms, self.live = GrowingArray(np.int64), GrowingArray(np.int64), GrowingArray(np.bool_)
        self.outlets, self.relations, self.stories = (
            GrowingArray(np.int32),
            GrowingArray(np.int8),
            GrowingArray(np.int32),
        )
        self.story_clusters = GrowingArray(np.int64)
        self.outlet_names = [""]
        self.outlet_numbers = {"": NO_OUTLET}
        self._stories_without_founder: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self.seqs.values)

    def append(self, added: StoryColumns) -> Integers:
        """Add later documents. Returns the rows that now belong to a story and did not before, ascending."""
        start, size = len(self), len(added.seqs)
        self.seqs.extend(added.seqs)
        self.times_ms.extend(added.times_ms)
        self.relations.extend(added.relations)
        self.outlets.extend(self._number_outlets(added.outlets))
        self.live.extend(np.ones(size, np.bool_))
        self.stories.extend(np.full(size, NO_STORY))

        joined = np.flatnonzero(added.clusters != added.seqs)
        clusters, place_in_clusters = np.unique(added.clusters[joined], return_inverse=True)
        founders, stories = self._look_up(clusters)
        new = stories == NO_STORY
        stories[new] = len(self.story_clusters.values) + np.arange(new.sum())
        self.story_clusters.extend(clusters[new])
        present, absent = new & (founders >= 0), new & (founders < 0)
        self.stories.values[founders[present]] = stories[present]
        self._stories_without_founder.update(zip(clusters[absent].tolist(), stories[absent].tolist(), strict=True))
        self.stories.values[start + joined] = stories[place_in_clusters]
        return np.sort(np.concatenate([founders[present], start + joined]))

    def without_removed(self) -> "DocumentTable":
        rows = np.flatnonzero(self.live.values)
        seqs, stories = self.seqs.values[rows], self.stories.values[rows]
        clusters = seqs.copy()
        clusters[stories != NO_STORY] = self.story_clusters.values[stories[stories != NO_STORY]]
        outlets = np.array(self.outlet_names, object)[self.outlets.values[rows]].tolist()
        table = DocumentTable()
        table.append(StoryColumns(seqs, self.times_ms.values[rows], clusters, self.relations.values[rows], outlets))
        return table

    def timelines(self, clusters: Sequence[int]) -> list[Timeline]:
        founders, stories = self._look_up(np.array(clusters, np.int64))
        # The spare entry at the end is the one that NO_STORY indexes.
        wanted = np.zeros(len(self.story_clusters.values) + 1, np.bool_)
        wanted[stories[stories != NO_STORY]] = True
        members = np.flatnonzero(wanted.take(self.stories.values))
        member_stories = self.stories.values[members]
        return [
            self._timeline(founder[founder >= 0] if story == NO_STORY else members[member_stories == story])
            for founder, story in zip(founders[:, None], stories, strict=True)
        ]

    def _timeline(self, rows: Integers) -> Timeline:
        rows = rows[self.live.values[rows]]
        rows = rows[np.argsort(self.times_ms.values[rows], kind="stable")]
        outlets = dict.fromkeys(self.outlets.values[rows].tolist())
        names = [self.outlet_names[outlet] for outlet in outlets if outlet != NO_OUTLET]
        return Timeline(self.seqs.values[rows], self.times_ms.values[rows], names)

    def _look_up(self, clusters: Integers) -> tuple[Integers, Integers]:
        """For each cluster the row of its founder, or -1, and its story number, or NO_STORY."""
        founders, stories = np.searchsorted(self.seqs.values, clusters), np.full(len(clusters), NO_STORY)
        present = founders < len(self)
        present[present] = self.seqs.values[founders[present]] == clusters[present]
        founders[~present] = -1
        stories[present] = self.stories.values[founders[present]]
        stories[~present] = [self._stories_without_founder.get(each, NO_STORY) for each in clusters[~present].tolist()]
        return founders, stories

    def _number_outlets(self, outlets: Sequence[str]) -> Integers:
        unknown = sorted(set(outlets).difference(self.outlet_numbers))
        self.outlet_numbers.update(zip(unknown, count(len(self.outlet_names))))
        self.outlet_names += unknown
        return np.fromiter(map(self.outlet_numbers.__getitem__, outlets), np.int64, len(outlets))
