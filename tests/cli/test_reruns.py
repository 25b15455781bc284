"""`dedupe --db --unique` a second time, and with its store in a second process."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.command import COMMAND, environment
from tests.support.texts import edited, story, stream


def write(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))


def ids_in(path):
    return [json.loads(line)["id"] for line in path.read_text().splitlines()]


CHANGING = [
    {"id": "a", "text": story(1)},
    {"id": "b", "text": story(1)},
    {"id": "a", "text": story(1)},
    {"id": "a", "text": edited(story(1))},
    {"id": "c", "text": story(2)},
    {"id": "d", "text": story(2)},
    {"id": "c", "__deleted": True},
    {"id": "e", "text": ""},
]


def test_a_file_read_again_keeps_the_same_records_and_another_file_does_not(cli, tmp_path, db_url):
    def kept(name, records):
        write(tmp_path / name, records)
        assert cli("dedupe", name, "--db", db_url, "--unique", "kept.jsonl").returncode == 0
        return ids_in(tmp_path / "kept.jsonl")

    new = {"id": "f", "text": story(3)}
    assert kept("news.jsonl", CHANGING) == ["a", "a", "c", "e"]
    assert kept("./news.jsonl", [*CHANGING, new]) == ["a", "a", "c", "e", "f"]
    assert kept("other.jsonl", [new, {"id": "g", "text": story(4)}]) == ["g"]
    assert kept("news.jsonl", [{"id": "h", "text": story(5)}, new]) == ["h"]


def test_a_file_under_two_names_is_kept_once(cli, tmp_path):
    write(tmp_path / "news.jsonl", ({"id": number, "text": f"text {number}"} for number in range(4500)))
    result = cli("dedupe", "news.jsonl", "./news.jsonl", "--db", "sqlite://", "--unique", "kept.jsonl")
    assert (result.returncode, len(ids_in(tmp_path / "kept.jsonl"))) == (0, 4500)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Large enough for a second process."""
    path = tmp_path_factory.mktemp("large") / "news.jsonl"
    odd = [{"id": "odd \ud800", "text": story(0), "title": "\udfff"}, {"id": "odd too", "text": story(0)}, {"id": 1}]
    write(path, [*odd, *({**record, "padding": "x" * 400} for record in stream(20_000, words=20))])
    return path


def start(large, tmp_path, **options):
    arguments = ["dedupe", large, "--db", f"sqlite:///{tmp_path}/store.db", "--unique", tmp_path / "kept.jsonl"]
    return subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, env=environment(), **options)


def children_of(process):
    return list(map(int, Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except FileNotFoundError:
        return False


@pytest.fixture(scope="module")
def undisturbed(large, tmp_path_factory):
    """The verdicts and the kept records of a run on one core, and so in one process."""
    folder = tmp_path_factory.mktemp("undisturbed")
    with start(large, folder, preexec_fn=lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])) as process:
        first = process.stdout.readline()
        assert children_of(process) == []
        return first + process.stdout.read(), folder / "kept.jsonl"


def without_times(lines):
    return [json.loads(line) | {"timestamp": None} for line in lines.splitlines()]


def test_two_processes_give_the_verdicts_of_one(large, tmp_path, undisturbed):
    with start(large, tmp_path) as process:
        assert without_times(process.stdout.read()) == without_times(undisturbed[0])
    assert (process.returncode, ids_in(tmp_path / "kept.jsonl")) == (0, ids_in(undisturbed[1]))


def test_on_two_cores_the_process_that_works_ahead_gives_way(large, tmp_path):
    two_cores = sorted(os.sched_getaffinity(0))[:2]
    with start(large, tmp_path, preexec_fn=lambda: os.sched_setaffinity(0, two_cores)) as process:
        process.stdout.readline()
        ours, parent, child = (os.getpriority(os.PRIO_PROCESS, pid) for pid in (0, process.pid, *children_of(process)))
        process.stdout.read()
    assert (parent, child) == (min(ours + 5, 19), ours)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_process_and_the_next_keeps_every_record(large, tmp_path, undisturbed, ending):
    with start(large, tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        process.stdout.readline()
        (child,) = children_of(process)
        process.send_signal(ending)
        process.stdout.read()
    deadline = time.monotonic() + 30
    while is_running(child) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert (is_running(child), (tmp_path / "kept.jsonl").exists()) == (False, False)
    with start(large, tmp_path) as process:
        assert b'"repeat"' in process.stdout.read()
    assert ids_in(tmp_path / "kept.jsonl") == ids_in(undisturbed[1])


def test_the_death_of_the_second_process_is_an_error(large, tmp_path):
    with start(large, tmp_path, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        os.kill(*children_of(process), signal.SIGKILL)
        _, errors = process.communicate()
    assert (process.returncode, (tmp_path / "kept.jsonl").exists()) == (1, False)
    assert b"the process that writes the store ended early, with status -9" in errors
