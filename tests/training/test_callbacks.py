import pytest
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import sleepjax as sj
from tests.support import QUIET


def test_callbacks_hear_the_log_and_the_scores(tiny_store, tiny_config, tmp_path):
    events = []
    callbacks = [events.append, sj.TensorBoard(tmp_path)]
    options = {"method": "erm", "config": tiny_config, "folds": 2, "runtime": QUIET}
    run = sj.train(tiny_store, seed=3, callbacks=callbacks, **options)

    heard = [
        {"model": e.model, "phase": e.phase, "step": e.step, "event": e.kind, **e.metrics}
        for e in events
        if e.kind != "end"
    ]
    assert heard == [{"model": name, **row} for name, log in run.logs.items() for row in log]
    frame = run.to_dataframe()
    assert frame["step"].tolist() == [row["step"] for row in heard]
    ends = {
        e.model: (e.seed, e.fold, e.phase, e.metrics["kappa"]) for e in events if e.kind == "end"
    }
    folds = run.metrics["folds"]
    assert ends == {f"fold-{i}": (3, i, "test", folds[f"fold-{i}"]["kappa"]) for i in (0, 1)}

    written = EventAccumulator(str(tmp_path / "fold-1")).Reload().Tensors("supervised/loss")
    own = frame.query("model == 'fold-1' and event == 'train'")
    assert [each.step for each in written] == own["step"].tolist()
    losses = [make_ndarray(each.tensor_proto).item() for each in written]
    assert losses == pytest.approx(own["loss"].tolist())


@pytest.mark.parametrize("callbacks", ["tensorboard", [sj.TensorBoard], [print, None]])
def test_what_is_no_callback_is_refused(tiny_store, callbacks):
    with pytest.raises(sj.InputError, match="A callback is a function of one event"):
        sj.train(tiny_store, method="erm", callbacks=callbacks)
