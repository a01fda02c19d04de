"""Table IV and Figures 4 to 6: what adaptation does to the features."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from experiments.adast.tables import NETWORK, SETUP
from experiments.common.tables import Cell
from experiments.domains.study import Setup, Study
from sleepjax.data.store import Store
from sleepjax.evaluation.domains import domain_divergence, feature_kl
from sleepjax.evaluation.embeddings import Projection
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict, read_features
from sleepjax.networks.addons.domain_attention import DomainAttention
from sleepjax.report.embeddings import plot_domains
from sleepjax.training.personalize import personalize

_SIDES, _NIGHTS = ("source", "target"), 8


def features(
    source: Path,
    target: Path,
    setup: Setup = SETUP,
    figure: Path = Path("docs/images/adast-domains.png"),
    projection: Projection = "tsne",
) -> None:
    """Compare the features of source-only with ADAST's, before and after its attention.

    All is measured on one fold, and on up to eight nights each of the source and of the fold's
    test people. The figure shows the first seed.
    """
    study = Study(source, target, dataclasses.replace(setup, fold=setup.fold or 0), NETWORK)
    (fold,) = study.folds.values()
    stores = _some_nights(study.source), _some_nights(study.target.select(fold.test))
    measures: dict[str, list[dict[str, float]]] = {}
    for (before,), (after,) in zip(study.source_only(), study.adapted("adast"), strict=True):
        adapted = _for_source(after.model, stores[0]), after.model
        found = {
            "Source only": _features((_without_attention(before.model),) * 2, stores),
            "`adast`, shared": _features(map(_without_attention, adapted), stores),
            "`adast`, domain-specific": _features(adapted, stores),
        }
        if not measures:
            named = {name.replace("`adast`", "ADAST"): pair for name, pair in found.items()}
            labels = [None if store.y is None else store.y[store.rows] for store in stores]
            drawn = plot_domains(named, *labels, method=projection, at_most=500)
            figure.parent.mkdir(parents=True, exist_ok=True)
            drawn.savefig(figure, dpi=60)
        for name, pair in found.items():
            kl = dict(zip(_SIDES, map(feature_kl, pair, found["Source only"]), strict=True))
            measures.setdefault(name, []).append({**kl, **domain_divergence(*pair, at_most=1000)})
    keys = (*_SIDES, "mmd", "gaussian_kl", "a_distance")
    rows: list[list[Cell]] = [
        [name, *([seed[key] for seed in seeds] for key in keys)] for name, seeds in measures.items()
    ]
    columns = [
        "KL to reference, source",
        "KL to reference, target",
        "MMD²",
        "Gaussian KL",
        "A-distance",
    ]
    setup.save("adast-features", ["Features", *columns], rows)


def _some_nights(store: Store) -> Store:
    return dataclasses.replace(store, nights=store.nights[:: -(-len(store.nights) // _NIGHTS)])


def _features(models: Iterable[TrainedModel], stores: Iterable[Store]) -> tuple[np.ndarray, ...]:
    return tuple(predict(*pair, read_features) for pair in zip(models, stores, strict=True))


def _for_source(model: TrainedModel, source: Store) -> TrainedModel:
    """The model as training applied it to the source: with that attention and those statistics."""
    own = {name: name.replace("attention/target/", "attention/source/") for name in model.params}
    model = dataclasses.replace(model, params={k: model.params[v] for k, v in own.items()})
    return next(iter(personalize(model, source.unlabelled(), "bn", group=True).values())).model


def _without_attention(model: TrainedModel) -> TrainedModel:
    """A model whose features are those that ADAST's attention is given. Its logits mean nothing."""
    bare = dataclasses.replace(model.architecture, addons=(DomainAttention(attention="none"),))
    fresh = TrainedModel.fresh(bare)
    known = {
        name.replace("context/inner/", "context/"): array
        for name, array in {**model.params, **model.stats}.items()
    }
    params, stats = (
        {name: known.get(name, array) for name, array in group.items()}
        for group in (fresh.params, fresh.stats)
    )
    return dataclasses.replace(model, architecture=bare, params=params, stats=stats)
