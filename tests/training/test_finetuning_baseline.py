import pytest

import sleepjax as sj
from sleepjax.data.simulate import simulate_cohort
from sleepjax.training.like_staging import as_staged
from tests.support import QUIET


@pytest.mark.slow
def test_the_bundled_model_is_judged_through_its_own_filter_and_a_tuned_run_is_one_model(tmp_path):
    simulate_cohort(tmp_path / "nights", n_people=2, n_epochs=40)
    store = sj.prepare(tmp_path / "nights", tmp_path / "store", progress=False)
    with pytest.warns(sj.SleepjaxWarning, match="too few"):
        run = sj.train(store, method="finetune", init="default", steps=1, runtime=QUIET)
    model, first = sj.pretrained.load_model("default"), store.select(store.subjects[:1])
    staged = sj.inference.predict(model, as_staged(model, first)[0])
    assert run.outcomes[0].before.logits == pytest.approx(staged, abs=1e-3)
    assert staged != pytest.approx(sj.inference.predict(model, first), abs=1e-3)
    assert sj.pretrained.load_model(run) is run.final
