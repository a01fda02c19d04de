"""Figures 6 and 7: what the encoder's deepest embedding still says about the sleeper."""

import numpy as np

from experiments.msms.study import MSMS, NO_STEIN, SUPCON, Study
from sleepjax.core.errors import choose
from sleepjax.data.store import Store
from sleepjax.evaluation.embeddings import Projection
from sleepjax.evaluation.information import (
    same_stage_partners,
    subject_information,
    superfluous_information,
)
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import embed
from sleepjax.report.embeddings import plot_domains, plot_information
from sleepjax.training.results import Run

_VARIANTS = {"supcon": SUPCON, "no-stein": NO_STEIN, "msms": MSMS}


def analyze(
    study: Study, person: str | None = None, projection: Projection = "tsne", at_most: int = 500
) -> None:
    """Map one test person among the training people, and estimate the information in each model.

    Parameters
    ----------
    person
        Whom Figure 6 shows; the first by default. The paper shows Sleep-EDF-20's subject 9.
    at_most
        Epochs of that person, and of the training people, that are projected.
    """
    store = Store.open(study.store)
    runs = {name: study.runs(variant) for name, variant in _VARIANTS.items()}
    person = person or store.subjects[0]
    folds = {i: _people(runs["msms"][0], i) for i in runs["msms"][0].models}
    fold = choose("person", person, {p: i for i, roles in folds.items() for p in roles["test"]})
    sides = store.select(folds[fold]["train"]), store.select([person])
    maps = {
        name: (embed(own[0].models[fold], sides[0]), embed(own[0].models[fold], sides[1]))
        for name, own in runs.items()
        if name != "no-stein"
    }
    figure = plot_domains(
        maps,
        *map(_stages, sides),
        class_names=store.spec.class_names,
        method=projection,
        at_most=at_most,
    )
    study.draw("embeddings", figure)

    unseen = {i: store.select(roles["validation"] + roles["test"]) for i, roles in folds.items()}
    found = {
        name: np.array([[_information(run.models[i], unseen[i]) for i in folds] for run in own])
        for name, own in runs.items()
    }
    study.write(
        "information",
        columns=["Method", "Superfluous information (nats)", "Subject information (nats)"],
        rows=[[name, *values.mean(1).T.tolist()] for name, values in found.items()],
        formats={"Superfluous information (nats)": ".1f", "Subject information (nats)": ".2f"},
    )
    points = {name: (each[..., 0].ravel(), each[..., 1].ravel()) for name, each in found.items()}
    study.draw("information", plot_information(points))


def _people(run: Run, fold: int) -> dict[str, list[str]]:
    return run.config["splits"][str(fold)]["source"]


def _stages(store: Store) -> np.ndarray:
    assert store.y is not None
    return store.y[store.rows]


def _information(model: TrainedModel, store: Store) -> tuple[float, float]:
    """Superfluous information, and subject information within stages, over the scored epochs."""
    y = _stages(store)
    subjects = np.concatenate(
        [[night.subject] * (night.stop - night.start) for night in store.nights]
    )
    z, subjects, y = embed(model, store)[y >= 0], subjects[y >= 0], y[y >= 0]
    return superfluous_information(z, z[same_stage_partners(y)]), subject_information(
        z, subjects, y
    )
