"""Fuzzes the parsers that are our own: python -m tests.records.fuzz [SECONDS [TARGET...]]

Each target runs in a process of its own. An input that fails is saved as crash-* in the current folder; make it a
case in the tests of its parser.
"""

import logging
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris


def fuzz(name, seconds):
    with atheris.instrument_imports(include=["stream_lsh"]):
        from tests.records.fuzz_targets import TARGETS
    logging.disable()
    check, seeds = TARGETS[name]
    with TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            (Path(corpus) / str(number)).write_bytes(seed)
        limits = [f"-max_total_time={seconds}", "-max_len=2000", "-timeout=20"]
        atheris.Setup([name, *limits, "-verbosity=0", "-print_funcs=0", "-print_final_stats=1", corpus], check)
        atheris.Fuzz()


def main(seconds="60", *names):
    if len(names) == 1:
        return fuzz(names[0], seconds)
    from tests.records.fuzz_targets import TARGETS

    failed = []
    for name in names or TARGETS:
        print(f"Fuzzing {name}", flush=True)
        if subprocess.run([sys.executable, "-m", __spec__.name, seconds, name]).returncode:
            failed.append(name)
    return f"failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
