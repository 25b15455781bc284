"""Starts the child. This imports nothing heavy, so that parent and child load their libraries side by side."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_PIPE_BYTES = 2**20
# Sketching, judging, upkeep, and a checkpoint or the database's server.
_BUSY_THREADS = 4
# A third of the usual share of a core. Less would let other programs starve the parent.
_NICENESS = 5


def has_second_core() -> bool:
    return _cores() > 1


def give_way_to_child() -> None:
    """Where cores are scarce, lower this process's priority: it works ahead, and the child sets the pace."""
    if _cores() < _BUSY_THREADS:
        with suppress(OSError):
            os.nice(_NICENESS)


@contextmanager
def child_process() -> Iterator["subprocess.Popen[bytes]"]:
    child = subprocess.Popen(
        # -P keeps the working folder's modules out; the child finds ours where this process did.
        [sys.executable, "-P", "-m", "stream_lsh._engine_process.child"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # Ctrl-C is for the parent to handle.
        process_group=0,
    )
    assert child.stdin and child.stdout
    if sys.platform == "linux":
        import fcntl

        for pipe in (child.stdin, child.stdout):
            with suppress(OSError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    try:
        yield child
    finally:
        child.kill()
        child.wait()
        for pipe in (child.stdin, child.stdout):
            with suppress(OSError):
                pipe.close()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
