"""The loop, on a method whose every number can be worked out by hand."""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sleepjax.benchmark.synthetic import noise_store
from sleepjax.core import InputError, InputSpec, TrainingError
from sleepjax.data import Batches
from sleepjax.inference.prediction import predict, read_logits
from sleepjax.methods import LossValidation, Method, Phase, State, Stream, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.networks.schedule import Schedule
from sleepjax.training import Job, Runtime, feeding, fit, loop
from sleepjax.training.logs import read_log
from tests.fixtures.write import stopping_at
from tests.support import TINY, VECTORS

BIAS = "network/classifier/linear/bias"
OFTEN = Runtime(progress=False, log_every=2, checkpoint_every_s=0)
FEEDS = [
    dataclasses.replace(OFTEN, store_on_device=kept, steps_per_dispatch=steps, log_every=5)
    for kept, steps in [(True, 1), (True, 4), (False, 4)]
]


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


def losses(job):
    return [(r["step"], r.get("loss", r.get("criterion"))) for r in job.log]


@pytest.mark.parametrize("runtime", FEEDS)
def test_every_feed_gives_the_same_batches_log_and_resume(tiny_store, tmp_path, runtime):
    schedule = {"passes": 4, "validate_every": 7, "keep": "last"}
    plain, twin, _ = run(tiny_store, runtime=dataclasses.replace(OFTEN, log_every=5), **schedule)
    with pytest.raises(TrainingError, match="not finite at step 9 "):
        run(tiny_store, tmp_path, runtime, fail_at=9, **schedule)
    with jax.transfer_guard("disallow"):
        state, job, _ = run(tiny_store, tmp_path, runtime, **schedule)
    assert state.step == 16 and state.extra == pytest.approx(plain.extra, rel=1e-6)
    assert losses(job) == losses(twin)


@pytest.fixture
def layouts(monkeypatch):
    """Those of the programs that the loop asks for."""
    found, compile_steps = [], loop.compile_steps
    monkeypatch.setattr(loop, "compile_steps", lambda *a: found.append(a[1]) or compile_steps(*a))
    return found


@pytest.mark.parametrize(
    ("memory", "tried"), [(10**9, [True]), (30_000, [True, False]), (1_000, [False])]
)
def test_an_accelerator_keeps_the_store_if_it_fits_beside_the_step_and_takes_many_steps(
    tiny_store, monkeypatch, layouts, memory, tried
):
    expected = run(tiny_store, passes=2)[0].extra
    layouts.clear()
    monkeypatch.setattr(feeding, "device_memory", lambda _: memory)
    assert run(tiny_store, passes=2)[0].extra == pytest.approx(expected, rel=1e-6)
    assert [layout.store_on_device for layout in layouts] == tried
    assert {layout.steps_per_dispatch for layout in layouts} == {50}


def test_models_in_one_program_stop_save_and_resume_alone(tiny_store, tmp_path):
    architecture = Architecture.named("features", VECTORS, "small", TINY)
    schedule = Schedule(passes=4, validate_every=3, patience=2, keep="last")
    plan = make_plan(Count(schedule=schedule), architecture)
    # The first stops early. The others are not validated, and have nights of unlike lengths.
    people = [{"train": "p0", "validation": "p1"}, {"train": "p0"}, {"train": "p5"}]

    def jobs(root):
        data = [{role: tiny_store.select([p]) for role, p in each.items()} for each in people]
        folders = [root and root / str(i) for i in range(3)]
        return [Job(data=data[i], state=plan.start(i), seed=i, folder=folders[i]) for i in range(3)]

    alone, together = jobs(None), jobs(tmp_path)
    expected = fit(plan, alone, dataclasses.replace(OFTEN, log_every=1))
    with stopping_at("count", 5):
        fit(plan, jobs(tmp_path)[1:2], dataclasses.replace(OFTEN, log_every=1))
    begun = read_log(tmp_path / "1")
    runtime = dataclasses.replace(FEEDS[1], models_per_device=3, log_every=1)
    states = fit(plan, together, runtime)
    assert [state.step for state in states] == [12, 16, 24]
    assert len(begun) == 5 and together[1].log[:5] == begun
    assert list(map(losses, together)) == list(map(losses, alone))
    np.testing.assert_allclose([s.extra for s in states], [s.extra for s in expected], rtol=1e-5)


def test_a_late_phase_refuses_its_data_before_the_first_step(tiny_store):
    architecture = Architecture.named("features", VECTORS, "small", TINY)
    plan = make_plan(Count(schedule=Schedule(steps=2)), architecture)
    late = dataclasses.replace(plan.phases[0], streams={"a": Stream(batch_size=2, data="target")})
    job = Job(data={"train": tiny_store, "target": tiny_store.unlabelled()}, state=plan.start())
    with pytest.raises(InputError, match="no scored epoch"):
        fit(dataclasses.replace(plan, phases=(*plan.phases, late)), [job], OFTEN)
    assert not job.log


def test_a_released_program_may_still_give_a_state_a_reference():
    by_place = State(1, 2, 3, {}, {}, {"prior": 0}, "moments", "teacher")
    fields = by_place._asdict()
    assert (by_place.optimizer, by_place.extra) == ("moments", "teacher")
    assert State(**fields, reference={}) == by_place and "reference" not in fields
    with pytest.warns(UserWarning, match="always empty"):
        assert by_place.reference == {}


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
def test_nights_from_the_middle_of_a_large_store_are_found_on_the_device(platform):
    store = noise_store(InputSpec(sfreq=5, ch_names=("a", "b")), people=6, epochs=700)
    architecture = Architecture.named("features", VECTORS, "small", TINY)
    stream = Stream(batch_size=7, length=3)

    def step(state, batches):
        return state.advance(), {"loss": sum(a.sum() for a in batches["a"].values())}

    phase = Phase(
        name="sum", schedule=Schedule(steps=6), streams={"a": stream}, init=lambda s: s, step=step
    )
    plan = make_plan(Count(schedule=phase.schedule), architecture)
    runtime = dataclasses.replace(FEEDS[1], log_every=1)
    for people in ([1], [5], [0, 4]):
        job = Job(
            data={"train": store.select(store.subjects[i] for i in people)}, state=plan.start()
        )
        with tuned_for(platform):
            fit(dataclasses.replace(plan, phases=(phase,)), [job], runtime)
        source = Batches(job.data["train"], stream, (0, 0, 0))
        expected = [sum(array.sum() for array in source[i].values()) for i in range(6)]
        np.testing.assert_allclose([record["loss"] for record in job.log], expected, atol=0.02)
