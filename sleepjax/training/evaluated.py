"""Scoring a store's predictions as staging scores a night, and the folder of an evaluation."""

import csv
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import UNSCORED, Hypnodensity
from sleepjax.core.errors import require
from sleepjax.core.files import local_folder, write_json
from sleepjax.data.cohorts import people_by_cohort
from sleepjax.data.store import Store
from sleepjax.evaluation.scores import Scores
from sleepjax.io.exports.common import writing
from sleepjax.io.exports.csv import csv_text
from sleepjax.training.scoring import Predictions

_FILES = ("metrics.json", "predictions.csv", "report.html")


def staged_scores(found: Predictions, store: Store) -> Scores:
    """The scores of ``found``, which holds the rows of ``store``, as ``stage`` counts them.

    ``n_left_out`` scored epochs have no stage. If any epoch is rejected, ``every_epoch`` has the
    scores of the network's guesses for them all, which is how training counts.
    """
    scores, nights = _scores(found, store), _nights(found, store)
    if all(night.has_signal.all() for night in nights):
        return Scores(scores, n_left_out=0)
    has_stage = np.concatenate([night.has_stage for night in nights])
    staged = dataclasses.replace(
        found,
        logits=np.log(np.concatenate([night.probabilities for night in nights]) + 1e-300),
        temperature=np.ones_like(found.temperature),
        y=np.where(has_stage, found.y, UNSCORED),
    )
    n_left_out = int(np.sum(staged.y != found.y))
    return Scores(_scores(staged, store), n_left_out=n_left_out, every_epoch=scores)


def remarks(metrics: Mapping[str, Any]) -> list[str]:
    """What a reader of an evaluation's scores must also know."""

    def brief(scores: Mapping[str, Any]) -> str:
        return "accuracy {accuracy:.3f}, macro-F1 {macro_f1:.3f}, kappa {kappa:.3f}".format(
            **scores
        )

    found = []
    if metrics["n_left_out"]:
        found.append(
            f"Left out {metrics['n_left_out']:,} scored epochs without a signal. "
            f"With them, as train counts: {brief(metrics['every_epoch'])}"
        )
    if before := metrics.get("source_only"):
        found.append(f"Without adaptation: {brief(before)}")
    if seen := metrics["seen_in_training"]:
        found.append(
            f"The model was trained on people of {len(seen)} of these names, such as {seen[0]}. "
            "If they are the same people, the scores are too high."
        )
    return found + list(metrics["unlike_staging"])


def claim(out: str | Path, overwrite: bool) -> Path:
    """``out``, once it is sure that writing there replaces nothing unasked."""
    folder = local_folder(out).expanduser()
    require(not folder.is_file(), f"{folder} is a file. Give --out a folder.")
    require(
        not (folder / "config.json").exists(),
        f"{folder} holds a run, with scores and a report of its own. Give another --out.",
    )
    for file in (folder / name for name in _FILES):
        require(
            overwrite or not file.exists(),
            f"{file} exists. Give another --out, or --overwrite to replace it.",
        )
    return folder


def write_evaluation(
    folder: Path, title: str, metrics: Mapping[str, Any], found: Predictions, store: Store
) -> None:
    """Write the scores, a row for each epoch, and the report."""
    from sleepjax.report.html import render

    scores, table, report = (folder / name for name in _FILES)
    names = metrics["class_names"]
    nights, labels = _nights(found, store), [*map(csv_text, names), "unscored"]
    stages = np.concatenate([night.hypnogram.stages for night in nights])
    probabilities = np.concatenate([night.probabilities for night in nights]).round(6)
    columns = found.night, found.subject, found.epoch_index, found.y, stages, probabilities
    folder.mkdir(parents=True, exist_ok=True)
    with (
        writing(table) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            ["night", "subject", "epoch", "scored", "stage", *(f"p_{n}" for n in names)]
        )
        writer.writerows(
            [csv_text(night), csv_text(subject), epoch, labels[y], labels[stage], *p.tolist()]
            for night, subject, epoch, y, stage, p in zip(*columns, strict=True)
        )
    with writing(report) as scratch:
        page = render("evaluation.html", title=title, metrics=metrics, remarks=remarks(metrics))
        scratch.write_text(page, encoding="utf-8")
    write_json(scores, metrics)


def _scores(found: Predictions, store: Store) -> Scores:
    each = {name: found.select(own).scores() for name, own in people_by_cohort(store).items()}
    return Scores(found.scores(), cohorts=each) if each else found.scores()


def _nights(found: Predictions, store: Store) -> list[Hypnodensity]:
    """Feature vectors have no signal to judge and no recording to stage, so each gets a stage."""
    flags = [store.flags[night.rows] * store.spec.is_waveform for night in store.nights]
    edges = np.cumsum([len(own) for own in flags])[:-1]
    logits = np.split(found.logits / found.temperature[:, None], edges)
    return [
        Hypnodensity(logits=own, flags=bits, class_names=found.class_names)
        for own, bits in zip(logits, flags, strict=True)
    ]
