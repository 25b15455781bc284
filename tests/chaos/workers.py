"""The worker processes of a chaos run."""

import signal
import subprocess
import time

from tests.support.command import environment
from tests.support.server import CHECKOUT


class Workers:
    """Starts copies of `command`, with their logs in `folder`. `surprises` lists those that ended badly."""

    def __init__(self, command, ready_line, folder, patience_seconds):
        self._command, self._ready_line, self._folder, self._patience = command, ready_line, folder, patience_seconds
        self.running, self.started, self.surprises = [], [], []

    def start(self):
        with self._log(len(self.started)).open("w") as log:
            options = {"stderr": log, "env": environment({"PYTHONFAULTHANDLER": "1"}), "cwd": CHECKOUT}
            process = subprocess.Popen(self._command, **options)
        self.started.append(process)
        self.running.append(process)

    def top_up(self, count):
        """Replace those that were taken away or have died."""
        for process in [process for process in self.running if process.poll() is not None]:
            self.running.remove(process)
            self._note(process, f"exited with {process.returncode}")
            assert len(self.surprises) < 10, (
                f"workers keep failing: {self._log(self.started.index(process)).read_text()}"
            )
        while len(self.running) < count:
            self.start()

    def wait_until_ready(self, but=0):
        """Wait for all that are starting, `but` so many of the latest."""
        for process in self.running[: len(self.running) - but]:
            self._wait_for(process)

    def stop(self, process):
        # Until then it may not have its signal handlers.
        self._wait_for(process)
        self.running.remove(process)
        process.terminate()
        try:
            if process.wait(self._patience):
                self._note(process, f"exited with {process.returncode} on SIGTERM")
        except subprocess.TimeoutExpired:
            self._note(process, "ignored SIGTERM")
            _end_with_stack_dump(process)

    def kill(self, process):
        self.running.remove(process)
        process.kill()
        process.wait()

    def close(self):
        """Any that still run have their threads' stacks written to their logs."""
        for process in self.started:
            _end_with_stack_dump(process)

    def _wait_for(self, process):
        log, deadline = self._log(self.started.index(process)), time.monotonic() + self._patience
        while process.poll() is None and self._ready_line not in log.read_text():
            assert time.monotonic() < deadline, f"no start: {log.read_text()}"
            time.sleep(0.1)

    def _log(self, number):
        return self._folder / f"worker-{number}.log"

    def _note(self, process, what):
        self.surprises.append(f"worker-{self.started.index(process)} {what}")


def _end_with_stack_dump(process):
    process.send_signal(signal.SIGABRT)
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
