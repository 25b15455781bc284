"""`--wait`: retries at start, for servers that come up later than this process."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import click

from stream_lsh._cli.options import option

if TYPE_CHECKING:
    from stream_lsh._metrics import Health

Result = TypeVar("Result")

_PAUSE_SECONDS = 1.0

wait_option = option(
    "--wait",
    type=click.FloatRange(0),
    default=0.0,
    metavar="SECONDS",
    help="At start, wait this long for a server that is down, live but not ready.",
)


def wait_for(
    connect: Callable[[], Result], seconds: float, stopping: Callable[[], bool], health: "Health | None" = None
) -> Result:
    """Retry `connect` through outages for up to `seconds`, then raise. Exits with 0 once `stopping()` is true."""
    from stream_lsh._kafka.errors import OUTAGES, dependency_of
    from stream_lsh._metrics import DEPENDENCIES, Health, Metrics

    health, deadline = health or Health(Metrics()), time.monotonic() + seconds
    while True:
        try:
            result = connect()
        except OUTAGES as outage:
            if time.monotonic() >= deadline:
                raise
            if dependency := dependency_of(outage):
                health.failed(dependency, outage)
        else:
            for each in DEPENDENCIES:
                health.recovered(each)
            return result
        time.sleep(_PAUSE_SECONDS)
        if stopping():
            raise click.exceptions.Exit(0)
