"""The loop, on a method whose every number can be worked out by hand."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sleepjax.core import TrainingError
from sleepjax.inference.prediction import predict, read_logits
from sleepjax.methods import LossValidation, Method, Phase, Stream, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.schedule import Schedule
from sleepjax.training import Job, Runtime, fit
from sleepjax.training.journal import read_log
from tests.support import TINY, VECTORS

BIAS = "network/classifier/linear/bias"
OFTEN = Runtime(progress=False, log_every=2, checkpoint_every_s=0)


@dataclass(frozen=True, kw_only=True)
class Count(Method):
    """Adds 1 to a bias at each step, sums a column, and validates best when the count is 6."""

    schedule: Schedule
    fail_at: int = -1

    def phases(self, blueprint):
        def step(state, batches):
            params = {**state.params, BIAS: state.params[BIAS] + 1}
            loss = jnp.where(state.step + 1 == self.fail_at, jnp.nan, state.step)
            extra = state.extra + batches["epochs"]["logits"].sum()
            return state.advance(params=params, extra=extra), {"loss": loss}

        held_out = {"epochs": Stream(batch_size=64, data="validation")}
        return [
            Phase(
                name="count",
                schedule=self.schedule,
                streams={"epochs": Stream(batch_size=10, columns={"logits": read_logits})},
                init=lambda state: state._replace(extra=0.0),
                step=step,
                validation=LossValidation(streams=held_out, loss=lambda s, _: abs(s.step - 6.0)),
            )
        ]


def run(store, folder=None, runtime=OFTEN, steps=None, fail_at=-1, **schedule):
    architecture = Architecture.named("features", VECTORS, "small", TINY)
    plan = make_plan(Count(schedule=Schedule(**schedule), fail_at=fail_at), architecture)
    data = {"train": store.select(["p0"]), "validation": store.select(["p1"])}
    job = Job(data=data, state=plan.start(), folder=folder)
    return fit(plan, [job], runtime, steps)[0], job, plan


def test_it_stops_when_patience_runs_out_and_hands_on_the_best_state(tiny_store):
    with jax.transfer_guard("disallow"):
        state, job, _ = run(tiny_store, steps=None, passes=100, validate_every=3, patience=2)
    checks = [(r["step"], r["criterion"]) for r in job.log if r["event"] == "validation"]
    assert checks == [(3, 3), (6, 0), (9, 3), (12, 6)]
    np.testing.assert_allclose(state.params[BIAS] - job.state.params[BIAS], 6, rtol=1e-6)


def test_a_pass_delivers_each_sound_epochs_column_and_the_log_holds_means(tiny_store):
    night = tiny_store.select(["p0"])
    state, job, plan = run(tiny_store, passes=100, steps=19)  # Five passes over 38 epochs.
    sound = (night.flags[night.rows] == 0) & (night.y[night.rows] >= 0)
    expected = 5 * predict(plan.model(job.state), night)[sound].sum()
    assert state.extra == pytest.approx(expected, rel=1e-4)
    assert [(r["step"], r["loss"]) for r in job.log[-2:]] == [(18, 16.5), (19, 18)]


def test_a_loss_that_is_not_finite_stops_the_run_and_leaves_the_last_checkpoint(
    tiny_store, tmp_path
):
    with pytest.raises(TrainingError, match="loss is not finite at step 10 of phase count"):
        run(tiny_store, tmp_path, fail_at=10, passes=3, validate_every=3)
    assert read_log(tmp_path)[-1]["step"] == 9
    state, job, _ = run(tiny_store, tmp_path, passes=3, validate_every=3)
    whole, twin, _ = run(tiny_store, passes=3, validate_every=3)
    # The best state, the columns and the log all come through the checkpoint.
    assert (state.step, state.extra) == (6, whole.extra)
    assert [r["step"] for r in job.log] == [r["step"] for r in twin.log]


def test_columns_are_those_of_the_phases_first_model_after_resuming(tiny_store, tmp_path):
    with pytest.raises(TrainingError):
        run(tiny_store, tmp_path, fail_at=4, passes=100, steps=6)
    resumed, whole = (run(tiny_store, f, passes=100, steps=6)[0] for f in (tmp_path, None))
    assert resumed.extra == whole.extra


def test_a_profile_is_written_on_request(tiny_store, tmp_path):
    run(tiny_store, runtime=Runtime(progress=False, profile=tmp_path), passes=100, steps=3)
    assert list(tmp_path.glob("count/**/*.xplane.pb"))
