"""Whatever stops a run, starting it again ends with the weights of one left alone."""

import dataclasses
import errno
import fcntl
import itertools
import os
import resource
import signal
import threading

import pytest

import sleepjax as sj
from sleepjax.training import checkpoints, folder, loop
from sleepjax.training.logs import read_log
from tests.support import assert_same_model, finish, start, wait_for

OFTEN = sj.Runtime(progress=False, log_every=10, checkpoint_every_s=0)
SELDOM = dataclasses.replace(OFTEN, checkpoint_every_s=1e6)


@pytest.fixture(scope="module")
def train(tiny_store, tiny_config):
    def train(out, runtime=SELDOM):
        return sj.train(tiny_store, method="erm", config=tiny_config, out=out, runtime=runtime)

    return train


@pytest.fixture
def process(tiny_store, tiny_config, tmp_path):
    def process(*options):
        command = ("train", tiny_store.path, "--method", "erm", "--config", tiny_config)
        started.append(start("-m", "sleepjax", *command, "--out", tmp_path, *options))
        return started[-1]

    started = []
    yield process
    for child in started:
        child.kill()


@pytest.fixture
def resume(train, tmp_path, monkeypatch):
    """Finish the run, check its weights, and return the step that it went on from."""

    def resume():
        steps, begin = [], loop._Trainer.begin_phase
        monkeypatch.setattr(
            loop._Trainer, "begin_phase", lambda self: steps.append(self.now.step) or begin(self)
        )
        assert_same_model(train(tmp_path).model, train(None).model)
        logged = [r["step"] for r in read_log(tmp_path) if r["event"] == "train"]
        assert logged == sorted(set(logged)) and logged[-1] == 60
        return steps[0]

    return resume


def fail_on_save(monkeypatch, number, action):
    save, calls = checkpoints._write, []

    def failing(*arguments):
        calls.append(None)
        return action(lambda: save(*arguments)) if len(calls) == number else save(*arguments)

    monkeypatch.setattr(checkpoints, "_write", failing)


def test_sigkill_during_a_background_save_and_a_second_process(process, train, resume, tmp_path):
    child, saves = process("--checkpoint-every", 0, "--log-every", 2), tmp_path / "checkpoints"

    def is_saving():
        return any(saves.glob("[3-9].orbax-checkpoint-tmp*"))

    while True:
        wait_for(is_saving, child)
        child.send_signal(signal.SIGSTOP)
        with pytest.raises(sj.InputError, match="Another process is training"):
            train(tmp_path)
        if is_saving():
            break
        child.send_signal(signal.SIGCONT)
    child.kill()
    finish(child, -signal.SIGKILL)
    newest = max(int(path.name) for path in saves.iterdir() if path.name.isdigit())
    assert resume() == 2 * newest
    assert not is_saving()


def test_sigterm_saves_and_stops(process, resume, tmp_path):
    child = process("--checkpoint-every", 0, "--log-every", 1)
    wait_for(lambda: read_log(tmp_path), child)
    child.terminate()
    _, errors = finish(child, 143)
    assert "same command resumes" in errors and "Traceback" not in errors
    reached = read_log(tmp_path)[-1]["step"]
    assert 0 < reached < 60 and resume() == reached


def test_ctrl_c_saves_though_no_checkpoint_is_due(train, resume, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "append_log", lambda *_: signal.raise_signal(signal.SIGINT))
        train(tmp_path)
    assert resume() == 10


def test_a_full_disk_leaves_the_last_checkpoint(train, resume, tmp_path, monkeypatch):
    def with_no_room(save):  # The log, which the loop goes on writing meanwhile, is shorter.
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            save()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    fail_on_save(monkeypatch, 3, with_no_room)
    with pytest.raises(sj.TrainingError, match="If the disk is full"):
        train(tmp_path, OFTEN)
    assert resume() == 20


@pytest.fixture
def stopped(train, tmp_path, monkeypatch):
    """The checkpoints of a run that stopped after step 30, with no wait between tries at them."""
    fail_on_save(monkeypatch, 4, lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train(tmp_path, OFTEN)
    monkeypatch.setattr(checkpoints, "_PAUSES_S", (0, 0))
    return tmp_path / "checkpoints"


def contents(root):
    return {p.relative_to(root): p.read_bytes() for p in root.rglob("*") if p.is_file()}


def fail_reading(monkeypatch, times):
    read, calls = checkpoints._read, itertools.count()

    def failing(path):
        if next(calls) < times:
            raise OSError(errno.ESTALE, "Stale file handle")
        return read(path)

    monkeypatch.setattr(checkpoints, "_read", failing)


@pytest.mark.parametrize("damage", ["cut", "changed"])
def test_a_damaged_newest_checkpoint_is_kept_and_gives_way_to_the_one_before(
    stopped, resume, damage
):
    newest = stopped / "3"
    if damage == "cut":
        for file in filter(lambda path: path.is_file(), newest.glob("arrays/**/d/*")):
            file.write_bytes(file.read_bytes()[:10])
    else:
        note = newest / "note" / "metadata"
        note.write_text(note.read_text().replace('"step": 30', '"step": 40'))
    before = contents(newest)
    with pytest.warns(sj.SleepjaxWarning, match=r"is damaged.*kept as 3\.unreadable,"):
        assert resume() == 20
    assert before.items() <= contents(stopped / "3.unreadable").items()


def test_a_passing_read_error_costs_nothing(stopped, resume, monkeypatch):
    fail_reading(monkeypatch, times=2)
    assert resume() == 30


def test_no_checkpoint_is_deleted_or_replaced_when_none_can_be_read(stopped, resume, monkeypatch):
    (stopped / "2.unreadable").mkdir()
    before = {"2.unreadable-2": contents(stopped / "2"), "3.unreadable": contents(stopped / "3")}
    log = read_log(stopped.parent)
    fail_reading(monkeypatch, times=6)
    with pytest.warns(sj.SleepjaxWarning, match="Stale file handle"):
        assert resume() == 0
    for name, files in before.items():
        assert files.items() <= contents(stopped / name).items() and read_log(stopped / name) == log


def test_a_folder_that_cannot_be_listed_is_not_taken_for_an_empty_one(
    stopped, train, resume, monkeypatch
):
    def denied(listing):
        def guarded(path="."):
            if str(path) == str(stopped):
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return listing(path)

        return guarded

    with monkeypatch.context() as patch, pytest.raises(sj.TrainingError, match="Permission denied"):
        for name in ("listdir", "scandir"):
            patch.setattr(os, name, denied(getattr(os, name)))
        train(stopped.parent)
    assert resume() == 30


def test_training_goes_on_while_a_checkpoint_is_written(train, tmp_path, monkeypatch):
    logged, append, seen = threading.Event(), loop.append_log, []

    def append_and_tell(path, record):
        append(path, record)
        if record["step"] == 20:
            logged.set()

    monkeypatch.setattr(loop, "append_log", append_and_tell)
    fail_on_save(monkeypatch, 1, lambda save: (seen.append(logged.wait(20)), save()))
    train(tmp_path, OFTEN)
    assert seen == [True]


def test_an_error_in_the_last_background_save_is_not_lost(train, tmp_path, monkeypatch):
    fail_on_save(monkeypatch, 1, lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train(tmp_path)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_file_locks_a_fold_is_held_only_as_long_as_its_process_lives(
    train, tmp_path, monkeypatch, number
):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(folder, "_LEASE_S", 1.0)
    lease = tmp_path / ".locks" / "fold-0.lease"
    lease.parent.mkdir()
    with folder._acquire(lease.with_suffix(""), wait=False):
        left = lease.read_text()
        with pytest.raises(sj.InputError, match="Another process is training"):
            train(tmp_path)
    # What a process leaves when it is killed on another node, whose processes we cannot see.
    assert os.uname().nodename in left
    lease.write_text(left.replace(os.uname().nodename, "another-node"))
    assert train(tmp_path).metrics["complete"]
