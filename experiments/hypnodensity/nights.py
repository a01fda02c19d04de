"""Section 6 and Appendix F on any scored store, and what calibration adds to them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from experiments.common.runs import outside_development
from experiments.common.tables import RESULTS, Cell, Table
from experiments.hypnodensity.figures import IMAGES, draw_nights
from sleepjax.core import STAGE_NAMES
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.store import Store
from sleepjax.evaluation.calibration import brier_score, expected_calibration_error
from sleepjax.evaluation.divergence import mean_entropy
from sleepjax.evaluation.pre_softmax import (
    slow_wave_correlation,
    slow_wave_power,
    softmax_alignment,
)
from sleepjax.evaluation.review import review_gain, trust_roc
from sleepjax.training.results import Run
from sleepjax.training.run import train

_METHODS = {"Supervised": "erm", "CPC": "cpc"}
_REVIEWED = 0.1


def nights(
    store: Path,
    out: Path,
    name: str = "nights",
    network: str | None = None,
    preset: str = "small",
    folds: int = 4,
    validation: float = 0.25,
    steps: int | None = None,
    seed: int = 0,
    results: Path = RESULTS,
    images: Path = IMAGES,
) -> None:
    """Cross-validate a supervised and a CPC model, and make Figures 9 to 12, E1 and F1.

    Parameters
    ----------
    store
        A scored store. Slow waves are measured on its first channel, which should be frontal.
    out
        Holds the runs. The same command resumes.
    name
        Goes into the names of the tables and figures.
    network
        The paper's for waveforms, and ``features`` for feature vectors, by default.
    validation
        The share of a fold's other people on whom the temperature is fitted.
    steps
        Caps each phase.
    results, images
        Folders for the tables and the figures.
    """
    cohort = Store.open(store)
    network = network or ("hypnodensity" if cohort.spec.is_waveform else "features")
    runs = {
        title: train(
            cohort,
            method=method,
            network=network,
            preset=preset,
            folds=folds,
            steps=steps,
            seed=seed,
            config={"validation": validation},
            out=out / method,
        )
        for title, method in _METHODS.items()
    }
    powers = _slow_waves(cohort, runs["CPC"])
    columns = {title: measure(run, powers) for title, run in runs.items()}
    rows = [[key, *(column[key] for column in columns.values())] for key in columns["CPC"]]
    Table(name=f"hypnodensity-{name}", columns=["Measure", *columns], rows=rows).save(results)
    _alignment(runs, f"hypnodensity-{name}-alignment").save(results)
    draw_nights(runs, powers.get(0), cohort.spec.class_names, images / f"hypnodensity-{name}")


def measure(run: Run, powers: Mapping[int, np.ndarray]) -> dict[str, Cell]:
    """A model's column. The paper's measures are uncalibrated; a list has a value a fold."""
    predictions, metrics = run.predictions, run.metrics
    y, raw = predictions.y, softmax(predictions.logits)
    gain = review_gain(predictions.probabilities, y)
    waves = [slow_wave_correlation(run.outcomes[i].predictions.logits, powers[i]) for i in powers]
    correlations = {
        f"r of log slow-wave power with N3, {side.replace('_', '-')}": [r[side] for r in waves]
        for side in (waves[0] if waves else ())
    }
    return {
        "Kappa": metrics["kappa"],
        "Kappa outside the development people": outside_development([run], "kappa")[0],
        "Macro-F1": metrics["macro_f1"],
        "Entropy (nats), over nights": "{:.2f} ± {:.2f}".format(
            *mean_entropy(raw, predictions.night)
        ),
        **correlations,
        "AUC of trusting low entropy": trust_roc(raw, y).auc,
        "Accuracy": metrics["accuracy"],
        f"Accuracy after reviewing {_REVIEWED:.0%}": float(
            gain[round(_REVIEWED * (len(gain) - 1))]
        ),
        "Temperature": [model.temperature for model in run.models.values()],
        "ECE before calibration": expected_calibration_error(raw, y),
        "ECE after calibration": metrics["ece"],
        "ECE after, outside the development people": outside_development([run], "ece")[0],
        "Brier score before calibration": brier_score(raw, y),
        "Brier score after calibration": metrics["brier"],
    }


def _slow_waves(store: Store, run: Run) -> dict[int, np.ndarray]:
    """The power in each fold's test epochs; nothing unless the store has waveforms and N3."""
    if not store.spec.is_waveform or store.spec.class_names != STAGE_NAMES:
        return {}
    power = {n.name: slow_wave_power(store.x[n.rows, :, 0], store.spec.sfreq) for n in store.nights}
    return {
        i: np.concatenate([power[night] for night in dict.fromkeys(outcome.predictions.night)])
        for i, outcome in run.outcomes.items()
    }


def _alignment(runs: Mapping[str, Run], name: str) -> Table:
    """Pearson's r between the two models, within each fold, since logits share no scale."""
    first, second = runs.values()
    names = first.metrics["class_names"]
    folds = [
        softmax_alignment(outcome.predictions.logits, second.outcomes[i].predictions.logits, names)
        for i, outcome in first.outcomes.items()
    ]
    rows = [
        [side.replace("_", "-"), *([fold[side][stage] for fold in folds] for stage in names)]
        for side in folds[0]
    ]
    columns = ["r between the models", *names]
    return Table(name=name, columns=columns, rows=rows, formats=dict.fromkeys(names, ".2f"))
