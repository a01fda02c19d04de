"""Table 3: from a fine-tuned model to each test recording."""

from pathlib import Path

from experiments.adversarial.tables import NETWORK, save
from experiments.domains.study import Setup, Study
from sleepjax.data.folds import Fold
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.training.results import Outcome
from sleepjax.training.scoring import Predictions

_SCHEDULES = {"small": {"steps": 60, "validate_every": 20}, "paper": {"passes": 10}}


def personalization(source: Path, target: Path, setup: Setup) -> None:
    """``bn`` and ``ada-pseudo`` on a test person's own unscored recordings, after fine-tuning.

    The fold's training people become the source, each recording in turn is the target, and the
    weights with the lowest pseudo-label loss are kept.
    """
    study = Study(source, target, setup, NETWORK)
    schedule = _SCHEDULES["small" if setup.preset == "small" else "paper"]
    config = {"method": {"selection": "pseudo_loss", "schedule": schedule}}

    def personalize(model: TrainedModel, fold: Fold, seed: int) -> Outcome:
        cohort, parts = study.target.select(fold.train), []
        for night in study.target.select(fold.test).nights:
            own = study.target.select_nights([night.name])
            adapted = study.train(
                cohort,
                seed,
                method="ada-pseudo",
                target=own.unlabelled(),
                init=model,
                config=config,
            )
            parts.append(Predictions.of(own, predict(adapted.model, own)))
        return Outcome(model=model, predictions=Predictions.join(parts), log=[])

    before, folds = study.adapted("finetune"), study.folds.values()
    rows = {
        "Fine-tuned": before,
        "then `bn`, on each person": study.personalized(before),
        "then `ada-pseudo`, on each recording": [
            [personalize(o.model, fold, seed) for o, fold in zip(row, folds, strict=True)]
            for seed, row in enumerate(before)
        ],
    }
    save("adversarial-personalization", study, rows)
