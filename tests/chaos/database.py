"""PostgreSQL as the long form runs it."""

from contextlib import ExitStack, contextmanager

from tests.support.link import Link
from tests.support.pooler import PgBouncer
from tests.support.postgres import at_ports
from tests.support.standby import PostgresPair


class ReplicatedDatabase:
    """Workers reach the primary over `link` and through a pooler. Its commits wait for a standby."""

    def __init__(self, pair, pooler, link):
        self.pair, self._pooler, self.link = pair, pooler, link

    def new_database(self):
        return at_ports(self.pair.new_database(), self.link.port)

    def stop(self, *, crash):
        self.pair.primary.stop(crash=crash)

    def start(self):
        self.pair.primary.start()
        # After a crash the primary shows even commits that the standby lacks, and a failover now would lose them.
        self.pair.wait_for_standby()

    def fail_over(self, *, crash):
        self.pair.promote(crash=crash)
        self._pooler.point_at(self.pair.primary.port)
        self.pair.rejoin()


@contextmanager
def replicated_database():
    with ExitStack() as stack:
        pair = stack.enter_context(PostgresPair())
        pooler = stack.enter_context(PgBouncer(pair.primary.port))
        yield ReplicatedDatabase(pair, pooler, stack.enter_context(Link(pooler.port)))
