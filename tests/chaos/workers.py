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
        self._starting = []

    def start(self):
        with self._log(len(self.started)).open("w") as log:
            options = {"stderr": log, "env": environment({"PYTHONFAULTHANDLER": "1"}), "cwd": CHECKOUT}
            process = subprocess.Popen(self._command, **options)
        for group in (self.started, self.running, self._starting):
            group.append(process)

    def top_up(self, count):
        """Replace those that were taken away or have died."""
        for process in [process for process in self.running if process.poll() is not None]:
            self.running.remove(process)
            self._note(process, f"exited with {process.returncode}")
        while len(self.running) < count:
            self.start()

    def wait_until_ready(self):
        """A worker that meets an outage while starting rightly exits, so no fault may come before this."""
        deadline = time.monotonic() + self._patience
        while self._starting:
            process = self._starting.pop()
            log = self._log(self.started.index(process))
            while self._ready_line not in log.read_text():
                assert process.poll() is None and time.monotonic() < deadline, f"no start: {log.read_text()}"
                time.sleep(0.1)

    def stop(self, process):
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
