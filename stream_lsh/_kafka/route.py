"""Which topics a consumer group reads and writes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from stream_lsh._errors import SettingsError


def check_topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise SettingsError(f"{name!r} is no topic name; give one name of up to 249 letters, digits, '.', '_' and '-'")
    return name


@dataclass(frozen=True)
class Route:
    """The input is the named `topics` and all that match `pattern`. Only `redrive` goes without `alerts`."""

    group: str
    topics: tuple[str, ...]
    alerts: str
    dead_letters: str
    unique: str | None
    pattern: re.Pattern[str] | None = None

    @classmethod
    def parse(
        cls,
        group: str,
        input_topic: str | Sequence[str] = (),
        alerts_topic: str | None = None,
        dead_letter_topic: str | None = None,
        unique_topic: str | None = None,
        input_pattern: str | None = None,
        *,
        needs_alerts: bool = True,
    ) -> "Route":
        topics = (input_topic,) if isinstance(input_topic, str) else tuple(dict.fromkeys(input_topic))
        if not topics and not input_pattern:
            raise SettingsError("there is nothing to read; give --input-topic or --input-pattern")
        if len(topics) == 1 and not input_pattern:
            alerts_topic = alerts_topic or f"{topics[0]}.duplicates"
            dead_letter_topic = dead_letter_topic or f"{topics[0]}.dead-letter"
        if not dead_letter_topic or (needs_alerts and not alerts_topic):
            flags = "--alerts-topic and --dead-letter-topic" if needs_alerts else "--dead-letter-topic"
            raise SettingsError(f"with several input topics or a pattern, outputs have no default name; give {flags}")
        if not group:
            raise SettingsError("--group is empty; give the consumer group a name")
        try:
            pattern = re.compile(input_pattern) if input_pattern else None
        except re.error as error:
            raise SettingsError(f"--input-pattern is no regular expression: {error}; try one like 'news-.*'") from None

        route = cls(group, topics, alerts_topic or "", dead_letter_topic, unique_topic or None, pattern)
        names = [check_topic_name(name) for name in (*topics, *route.outputs)]
        if shared := next((name for name in names if names.count(name) > 1), None):
            raise SettingsError(f"{shared} is named twice; input, alerts, unique and dead letters need a topic each")
        return route

    @property
    def input(self) -> str:
        """The input as a log line names it. For a single topic that is its name."""
        return ", ".join([*self.topics, *([f"topics that match {self.pattern.pattern}"] if self.pattern else [])])

    @property
    def outputs(self) -> list[str]:
        return [name for name in (self.alerts, self.dead_letters, self.unique) if name]

    def reads(self, topic: str) -> bool:
        """A pattern never takes in this route's outputs, which would go round for ever, or Kafka's internal topics."""
        if topic in self.topics:
            return True
        return bool(self.pattern and self.pattern.fullmatch(topic)) and topic not in self.outputs and topic[:2] != "__"
