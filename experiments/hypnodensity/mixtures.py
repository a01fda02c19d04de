"""Tables 1 and 2: does a hypnodensity follow the scorer's labels, or the signal's mixture?"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from experiments.common.tables import RESULTS, Table
from experiments.hypnodensity.figures import IMAGES, draw_mixtures, tau_name
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.folds import Fold
from sleepjax.data.simulate.mixtures import relabel, simulate_mixtures
from sleepjax.data.store import INDEX, Store
from sleepjax.evaluation.divergence import label_distribution, median_kl
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import embed
from sleepjax.methods.generalize import CPC, ERM
from sleepjax.networks.hypnodensity import HypnodensityNet
from sleepjax.networks.schedule import Schedule
from sleepjax.training.run import train

TAUS = (0.0, 0.25, 0.5, 1.0)
# For each τ, the paper's divergence from the label distribution and from the mixture.
_PUBLISHED = {
    "Supervised": ((6.4e-2, 2.1), (8.3e-3, 9.8e-2), (6.9e-3, 4.1e-2), (9.5e-3, 9.5e-3)),
    "CPC": ((0.21, 6.3e-2), (5.2e-2, 4.7e-2), (5.1e-2, 4.0e-2), (4.2e-2, 4.2e-2)),
}


class _Protocol(NamedTuple):
    initialization: str
    supervised: Schedule
    cpc: CPC
    whiten: bool = False


_PROTOCOLS = {
    "paper": _Protocol(
        "pytorch",
        HypnodensityNet.schedules["synthetic"],
        CPC(encoder=replace(CPC().encoder, learning_rate=5e-4)),
    ),
    "small": _Protocol(
        "he",
        Schedule(batch_size=32, passes=8, learning_rate=5e-3, decay="cosine"),
        CPC(
            encoder=Schedule(
                batch_size=16, steps=2400, learning_rate=1e-3, clip_norm=1.0, decay="cosine"
            ),
            classifier=Schedule(batch_size=128, passes=5, learning_rate=5e-3),
            negatives=None,
            length=11,
        ),
        whiten=True,
    ),
}


def mixtures(
    out: Path,
    preset: Literal["small", "paper"] = "small",
    recordings: int = 200,
    steps: int | None = None,
    seed: int = 0,
    results: Path = RESULTS,
    images: Path = IMAGES,
) -> None:
    """Train on simulated mixtures at each τ, and make Tables 1 and 2 and Figures 3 to 8.

    Parameters
    ----------
    out
        Holds the store (1.3 GB) and the runs. The same command resumes.
    preset
        The paper's schedules, or shorter ones at a higher rate. The network is the paper's.
    recordings
        Split 3 : 1 : 4 into training, validation and test.
    steps
        Caps each phase.
    results, images
        Folders for the tables and the figures.
    """
    folder = out / f"store-{recordings}-{seed}"
    if not (folder / INDEX).exists():
        simulate_mixtures(folder, n_recordings=recordings, seed=seed)
    store = Store.open(folder)
    people, first, second = store.subjects, 3 * recordings // 8, recordings // 2
    fold = Fold(train=people[:first], validation=people[first:second], test=people[second:])
    shared = {"network": "hypnodensity", "preset": "synthetic", "steps": steps, "seed": seed}
    runs, protocol = out / f"{preset}-{seed}", _PROTOCOLS[preset]
    network = {"initialization": protocol.initialization}

    def logits(name: str, **options: Any) -> dict[float, np.ndarray]:
        """The test recordings' logits for each τ. The paper does not calibrate, so nor do these."""
        return {
            tau: train(
                relabel(store, tau=tau, seed=seed),
                split=[fold],
                out=runs / f"{name}-{tau:g}",
                **shared,
                **options,
            ).predictions.logits
            for tau in TAUS
        }

    encoder = train(
        store.unlabelled(),
        method=replace(protocol.cpc, classifier=None),
        split=[replace(fold, test=())],
        config={"network": {**network, "dropouts": (0.1, 0.0, 0.0)}},
        out=runs / "encoder",
        **shared,
    ).model
    if protocol.whiten:
        encoder = whitened(encoder, store.select(fold.train))
    supervised = ERM(schedule=protocol.supervised)
    models = {
        "Supervised": logits("supervised", method=supervised, config={"network": network}),
        "CPC": logits("cpc", method=protocol.cpc, init=encoder),
        "CPC, converged": _converged(encoder, store, fold, seed),
    }
    test = store.select(fold.test)
    for table in make_tables(test, models):
        table.save(results)
    draw_mixtures(test, {name: models[name] for name in _PUBLISHED}, images)


def whitened(encoder: TrainedModel, store: Store) -> TrainedModel:
    """``encoder``, with its last convolution changed so that ``store``'s embeddings are white.

    That layer is linear, so a linear classifier can do no more than before. It only gets there in
    far fewer steps, and all its directions at one pace. A spread of 0.2 keeps its random first
    weights from mattering.
    """
    z = embed(encoder, store).astype(float)
    values, vectors = np.linalg.eigh(np.cov(z.T))
    matrix = 0.2 * vectors / np.sqrt(values + 1e-4 * values.max()) @ vectors.T
    kernel, bias = (f"encoder/stack/blocks/3/conv/{name}" for name in ("kernel", "bias"))
    params = dict(encoder.params)
    params[kernel] = (params[kernel] @ matrix).astype(np.float32)
    params[bias] = ((params[bias] - z.mean(0)) @ matrix).astype(np.float32)
    return replace(encoder, params=params)


def _converged(
    encoder: TrainedModel, store: Store, fold: Fold, seed: int
) -> dict[float, np.ndarray]:
    """Test logits of the linear classifier that fits each τ's training labels best."""
    from sklearn.linear_model import LogisticRegression

    training = store.select(fold.train)
    seen, unseen = embed(encoder, training), embed(encoder, store.select(fold.test))
    seen, unseen = ((z - seen.mean(0)) / (seen.std(0) + 1e-6) for z in (seen, unseen))
    labels = {tau: np.asarray(relabel(store, tau=tau, seed=seed).y)[training.rows] for tau in TAUS}
    return {
        tau: LogisticRegression(max_iter=1000).fit(seen, y).decision_function(unseen)
        for tau, y in labels.items()
    }


def make_tables(test: Store, models: Mapping[str, Mapping[float, np.ndarray]]) -> list[Table]:
    """The paper's two tables beside ours, and the controls that explain them."""
    mixture = test.annotations["mixture"][test.rows]
    recordings = np.repeat(np.arange(len(test.nights)), [n.stop - n.start for n in test.nights])

    def divergences(tau: float, probabilities: np.ndarray) -> list[float]:
        references = label_distribution(mixture, tau), mixture
        return [median_kl(reference, probabilities, recordings) for reference in references]

    def beside(tau: float, logits: np.ndarray, published: tuple[float, float]) -> list[float]:
        pairs = zip(divergences(tau, softmax(logits)), published, strict=True)
        return [cell for ours, theirs in pairs for cell in (ours, theirs, ours / theirs)]

    columns = ["KL from labels", "Paper", "Ratio", "KL from mixture", "Paper", "Ratio"]
    tables = [
        Table(
            name=f"hypnodensity-table-{number}",
            columns=["τ", *columns],
            rows=[
                [tau_name(tau), *beside(tau, models[name][tau], cells)]
                for tau, cells in zip(TAUS, published, strict=True)
            ],
            formats=dict.fromkeys(columns, ".2g") | {"Ratio": ".2f"},
        )
        for number, (name, published) in enumerate(_PUBLISHED.items(), 1)
    ]
    columns = ["Converged: KL from labels", "Converged: KL from mixture", "Ideal: KL from mixture"]
    rows = [
        [
            tau_name(tau),
            *divergences(tau, softmax(logits)),
            divergences(tau, label_distribution(mixture, tau))[1] if tau else "∞",
        ]
        for tau, logits in models["CPC, converged"].items()
    ]
    formats = dict.fromkeys(columns, ".2g")
    controls = Table(
        name="hypnodensity-controls", columns=["τ", *columns], rows=rows, formats=formats
    )
    return [*tables, controls]
