"""Training the bundled model."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import sleepjax as sj
from experiments.default_model import cohort
from experiments.default_model.recorders import random_recorder
from sleepjax.data.folds import deal_people
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.reference import summarize

BUNDLED = Path(sj.__file__).parent / "pretrained" / "default"
COPIES = 20
METHOD = "erm"
CONFIG = {
    "network": {"widths": [96, 96], "hidden": 48},
    "method": {"schedule": {"batch_size": 32, "steps": 2500}},
}
_CREDIT = (
    "Sleep-EDF Expanded (Kemp et al. 2000), from PhysioNet, under the Open Data Commons "
    "Attribution License."
)


def build(stores: tuple[Path, ...], /, *, out: Path = BUNDLED, steps: int | None = None) -> None:
    """Train the bundled model, and write it in place of the last.

    Parameters
    ----------
    stores
        The 19 features of each Sleep-EDF group, from sleepjax prepare.
    steps
        Cap the training at this many steps.
    """
    groups = [sj.Store.open(store) for store in stores]
    model = fit(cohort.varied(groups, COPIES), groups, steps)
    provenance = {**model.provenance, "data": _CREDIT, "use": "Research. Not a medical device."}
    dataclasses.replace(model, provenance=provenance).save(out, overwrite=True)


def fit(varied: sj.Store, groups: Sequence[sj.Store], steps: int | None = None) -> TrainedModel:
    """Train on those people of ``varied`` who are in ``groups``; a tenth set the temperature."""
    people = sorted(person for group in groups for person in group.subjects)
    aside = deal_people(people, min(10, len(people)))[-1]
    fold = sj.Fold(train=tuple(sorted({*people} - {*aside})), validation=aside)
    run = sj.train(varied.select(people), method=METHOD, config=CONFIG, split=[fold], steps=steps)
    # Adapting compares a night with whole training nights, each under one recorder.
    change = partial(random_recorder, rng=np.random.default_rng(0))
    nights = cohort.plain(groups, change=change).select(fold.train)
    return dataclasses.replace(run.model, reference=summarize(run.model, nights))
