"""Whatever stops a run, starting it again ends with the weights of one left alone."""

import dataclasses
import resource
import signal

import pytest

import sleepjax as sj
from sleepjax.training import checkpoints, job
from sleepjax.training.journal import read_log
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
        steps, enter = [], job.Lane.enter
        monkeypatch.setattr(job.Lane, "enter", lambda s, c: steps.append(s.step) or enter(s, c))
        assert_same_model(train(tmp_path).model, train(None).model)
        logged = [r["step"] for r in read_log(tmp_path) if r["event"] == "train"]
        assert logged == sorted(set(logged)) and logged[-1] == 60
        return steps[0]

    return resume


def fail_on_save(monkeypatch, number, action):
    save, calls = checkpoints.Checkpoints.save, []

    def failing(*arguments):
        calls.append(None)
        return action(lambda: save(*arguments)) if len(calls) == number else save(*arguments)

    monkeypatch.setattr(checkpoints.Checkpoints, "save", failing)


def test_sigkill_during_a_save_and_a_second_process(process, train, resume, tmp_path):
    child, folder = process("--checkpoint-every", 0, "--log-every", 2), tmp_path / "checkpoints"

    def is_saving():
        return any(folder.glob("[3-9].orbax-checkpoint-tmp*"))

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
    newest = max(int(path.name) for path in folder.iterdir() if path.name.isdigit())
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
        patch.setattr(job, "append_log", lambda *_: signal.raise_signal(signal.SIGINT))
        train(tmp_path)
    assert resume() == 10


def test_a_full_disk_leaves_the_last_checkpoint(train, resume, tmp_path, monkeypatch):
    def with_no_room(save):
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


@pytest.mark.parametrize("damage", ["cut", "changed"])
def test_a_damaged_newest_checkpoint_gives_way_to_the_one_before(
    train, resume, tmp_path, monkeypatch, damage
):
    fail_on_save(monkeypatch, 4, lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train(tmp_path, OFTEN)
    newest = tmp_path / "checkpoints" / "3"
    if damage == "cut":
        for file in filter(lambda path: path.is_file(), newest.glob("arrays/**/d/*")):
            file.write_bytes(file.read_bytes()[:10])
    else:
        note = newest / "note" / "metadata"
        note.write_text(note.read_text().replace('"step": 30', '"step": 40'))
    with pytest.warns(sj.SleepjaxWarning, match="is damaged"):
        assert resume() == 20
