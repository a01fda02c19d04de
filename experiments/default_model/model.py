"""Training the bundled model."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import sleepjax as sj
from experiments.default_model import cohort
from experiments.default_model.merge import merge
from experiments.default_model.recorders import random_recorder
from sleepjax.data.folds import deal_people
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.reference import summarize

BUNDLED = Path(sj.__file__).parent / "pretrained" / "default"
COPIES, MEMBERS = 10, 3
METHOD = "erm"
CONFIG = {
    "network": {"widths": [96, 96], "hidden": 48, "stage_weights": [1.1, 0.9, 1, 2, 1]},
    "method": {"schedule": {"batch_size": 32, "steps": 6000}},
}
N3_OFFSET = -0.5
"""Added to N3's logit, to take back part of its weight in the loss. It was chosen on Sleep-EDF."""
WORK = Path("runs/default-model")
_BIAS = "classifier/linear/bias"
_CREDIT = (
    "Sleep-EDF Expanded (Kemp et al. 2000), from PhysioNet, under the Open Data Commons "
    "Attribution License."
)


def build(
    stores: tuple[Path, ...], /, *, out: Path = BUNDLED, work: Path = WORK, steps: int | None = None
) -> None:
    """Train the bundled model, and write it in place of the last.

    Parameters
    ----------
    stores
        The 19 features of each Sleep-EDF group, from sleepjax prepare.
    work
        Keeps the networks that are merged, so that the command resumes.
    steps
        Cap the training at this many steps.
    """
    model = fit([sj.Store.open(store) for store in stores], work / "everyone", steps)
    provenance = {**model.provenance, "data": _CREDIT, "use": "Research. Not a medical device."}
    # The cohort's covariances need few digits, and so the model stays under 2 MB.
    halved = {
        k: model.reference[k].astype(np.float16) for k in ("covariances", "within", "between")
    }
    reference = {**model.reference, **halved}
    dataclasses.replace(model, provenance=provenance, reference=reference).save(out, overwrite=True)


def fit(
    groups: Sequence[sj.Store], work: Path, steps: int | None = None, members: int = MEMBERS
) -> TrainedModel:
    """Train networks on different simulated recorders, and merge them.

    A tenth of the people train no weight, and set each network's temperature.
    """
    people = sorted(person for group in groups for person in group.subjects)
    aside = deal_people(people, min(10, len(people)))[-1]
    fold = sj.Fold(train=tuple(sorted({*people} - {*aside})), validation=aside)
    options = {"method": METHOD, "config": CONFIG, "split": [fold], "steps": steps}
    for seed in range(members):
        if not (work / str(seed)).exists():
            run = sj.train(cohort.varied(groups, COPIES, seed), seed=seed, **options)
            run.model.save(work / str(seed))
    model = merge([TrainedModel.load(work / str(seed)) for seed in range(members)])
    bias = model.params[_BIAS] + N3_OFFSET * (np.arange(model.spec.n_classes) == sj.Stage.N3)
    # Adapting compares a night with whole training nights, each under one recorder.
    change = partial(random_recorder, rng=np.random.default_rng(0))
    nights = cohort.plain(groups, change=change).select(fold.train)
    return dataclasses.replace(
        model,
        params={**model.params, _BIAS: bias.astype(np.float32)},
        reference=summarize(model, nights),
        provenance={**model.provenance, "merged": members, "n3_offset": N3_OFFSET},
    )
