"""Starts the child. This imports nothing heavy, so that parent and child load their libraries side by side."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_PIPE_BYTES = 2**20


def has_second_core() -> bool:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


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
