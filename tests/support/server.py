"""What the test servers share: a scratch folder, a free port and a child process."""

import os
import pwd
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from contextlib import contextmanager, suppress
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
START_SECONDS = 180


class MissingError(Exception):
    """An outside program or server is not to be had. Tests that meet this are skipped.

    In CI they fail instead, unless what is missing is `optional`: a right that no installation can give.
    """

    def __init__(self, reason, *, optional=False):
        super().__init__(reason)
        self.optional = optional


def find_program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        raise MissingError(f"{name} is not on PATH")
    return path


def free_port():
    """A loopback port below the ephemeral range, so that no client takes it while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def unprivileged(folder):
    """Popen options for a server that refuses to run as root. Under root, `folder` is handed to `nobody`."""
    if os.geteuid():
        return {}
    nobody = pwd.getpwnam("nobody")
    for path in [folder, *folder.rglob("*")]:
        os.chown(path, nobody.pw_uid, nobody.pw_gid)
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def children(pid):
    if not Path("/proc/self/stat").exists():
        raise MissingError("finding a server's child processes needs Linux")
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(stat.parent.name))
    return found


@contextmanager
def frozen(*pids):
    """Suspend these processes. Their sockets stay open, and the kernel goes on acknowledging what they are sent."""

    def send(number):
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    send(signal.SIGSTOP)
    try:
        yield
    finally:
        send(signal.SIGCONT)


class Service(ABC):
    """One server or several. A `with` block calls `start`, and `close` afterwards even if that fails."""

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    @abstractmethod
    def start(self): ...

    @abstractmethod
    def close(self): ...


class Server(Service):
    """Runs a server on loopback and removes its data afterwards.

    An `external` server was named in the environment: it is used as it is and cannot be stopped.
    """

    stop_signal = signal.SIGTERM
    crash_signal = signal.SIGKILL

    def __init__(self, *, external=False):
        self.external = external
        self.folder = None
        self.process = None

    def start(self):
        """Return once the server answers. After `stop`, it has the same ports and data."""
        if not (self.external or self.running):
            self.launch()
            self.wait_until_ready()

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def launch(self):
        """The first half of `start`, for servers that get ready only together."""
        if self.folder is None:
            self.folder = Path(tempfile.mkdtemp(prefix=f"stream-lsh-{type(self).__name__}-"))
            self._set_up()
        with (self.folder / "server.log").open("ab") as log:
            self.process = self._launch(stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=self.folder)

    def wait_until_ready(self):
        deadline = time.monotonic() + START_SECONDS
        while not self._answers():
            if self.process.poll() is not None or time.monotonic() > deadline:
                log = (self.folder / "server.log").read_text()
                raise RuntimeError(f"{type(self).__name__} did not start:\n{log[-4000:]}")
            time.sleep(0.1)

    def stop(self, *, crash=False):
        """Shut down in good order or, with `crash`, at once and without saving anything."""
        self._require_own("stop")
        if self.process is None:
            return
        self.process.send_signal(self.crash_signal if crash else self.stop_signal)
        try:
            self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.process = None

    def restart(self, *, crash=False):
        self.stop(crash=crash)
        self.start()

    @contextmanager
    def frozen(self):
        """Suspend the server and its child processes for the length of a `with` block."""
        self._require_own("freeze")
        # The parent first, so that it starts no child after they are listed.
        with frozen(self.process.pid), frozen(*children(self.process.pid)):
            yield

    def close(self):
        if self.folder:
            self.stop(crash=True)
            shutil.rmtree(self.folder, ignore_errors=True)
            self.folder = None

    def _require_own(self, action):
        if self.external:
            raise MissingError(f"cannot {action} a {type(self).__name__} that is named in the environment")

    @abstractmethod
    def _set_up(self):
        """Fill the empty `folder` with settings and data."""

    @abstractmethod
    def _launch(self, **popen_options):
        """Start the server's process and return its Popen."""

    @abstractmethod
    def _answers(self):
        """Whether the server is ready for clients."""


def run_quietly(command, **options):
    """Run a set-up step, and show its output only if it fails."""
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options)
    if result.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{(result.stdout + result.stderr)[-4000:]}")
    return result
