"""The paper's protocol: ten folds of people, each test person adapted alone and scored alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from experiments.common.tables import RESULTS, Table
from experiments.sf_uida.study import BASELINES, QUIET, SOURCE_ONLY, Study, Variant
from sleepjax.inference.prediction import predict, read_features
from sleepjax.report.embeddings import plot_embeddings
from sleepjax.training.personalize import personalize

_SF_UIDA = Variant("sf-uida")
_COMPARISON = {
    "Source only": SOURCE_ONLY,
    **{f"`{name}`": Variant(name) for name in ("bn", *BASELINES, "sf-uida", "monge", "auto")},
}
_ABLATION = {
    "Source only": SOURCE_ONLY,
    "Contrast only (SSA)": Variant("sf-uida", {"pseudo_labels": None}),
    "Teacher only (SSP)": Variant("sf-uida", {"contrast": None}),
    "Both": _SF_UIDA,
    "Both, on the fold's test people as a group": Variant("sf-uida", group=True),
}


def paper(
    stores: tuple[Path, ...],
    /,
    *,
    networks: tuple[str, ...] = ("deepsleepnet", "tinysleepnet", "recsleepnet"),
    preset: str = "sf-uida",
    folds: int = 10,
    seed: int = 0,
    steps: int | None = None,
    out: Path = Path("runs/sf-uida"),
    tables: Path = RESULTS,
) -> None:
    """Tables 2 and 3, and Figures 4 to 6, for each store and network. Figures go to OUT.

    Parameters
    ----------
    stores
        The paper has ISRUC, HMC and Sleep-EDF-153, prepared with --preprocess sf-uida.
    preset
        The networks' preset. Any but small goes with the methods' paper preset.
    steps
        Caps the source models' training.
    """
    shared = {"out": out, "preset": preset, "folds": folds, "seed": seed, "steps": steps}
    studies = {
        f"{store.name}, {network}": Study(source=store, target=store, network=network, **shared)
        for store in stores
        for network in networks
    }
    _table("sf-uida-comparison", _COMPARISON, studies).save(tables)
    _table("sf-uida-ablation", _ABLATION, studies).save(tables)
    _bars(studies, out / "group-and-time.png")
    _embeddings(next(iter(studies.values())), out)


def _table(name: str, variants: Mapping[str, Variant], studies: Mapping[str, Study]) -> Table:
    measures = {"accuracy": "accuracy", "macro_f1": "macro-F1"}
    columns = [f"{study}: {measure}" for study in studies for measure in measures.values()]
    rows = [
        [label, *(_mean(study, variant, m) for study in studies.values() for m in measures)]
        for label, variant in variants.items()
    ]
    return Table(name=name, columns=["Method", *columns], rows=rows)


def _mean(study: Study, variant: Variant, measure: str) -> float:
    return float(study.result(variant).each(measure).mean())


def _bars(studies: Mapping[str, Study], path: Path) -> None:
    """Figures 4 and 5."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1.6 + 0.6 * len(studies)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    places = np.arange(len(studies))
    pairs: Sequence[tuple[str, float, Variant]] = (
        ("Each person", -0.2, _SF_UIDA),
        ("The group", 0.2, Variant("sf-uida", group=True)),
    )
    for label, offset, variant in pairs:
        values = [_mean(study, variant, "macro_f1") for study in studies.values()]
        left.bar_label(left.barh(places + offset, values, 0.4, label=label), fmt="%.3f", padding=2)
    right.barh(places, [study.result(_SF_UIDA).seconds or 0 for study in studies.values()], 0.5)
    left.set(xlabel="Mean macro-F1", xlim=(0, 1), yticks=places, yticklabels=list(studies))
    right.set(xlabel="Processor seconds a night")
    left.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=120)


def _embeddings(study: Study, folder: Path) -> None:
    """Figure 6: the features of the first two folds' first people, before and after."""
    for model, store in study.pairs[:2]:
        person = store.select(store.subjects[:1])
        ((name, adapted),) = personalize(
            model, person, study.method(_SF_UIDA), runtime=QUIET
        ).items()
        models = {"Source only": model, "SF-UIDA": adapted.model}
        features = {title: predict(m, person, read_features) for title, m in models.items()}
        whose = np.full(person.n_epochs, name)
        assert person.y is not None
        figure = plot_embeddings(
            features, person.y[person.rows], whose, class_names=store.spec.class_names, at_most=600
        )
        figure.savefig(folder / f"features-{name}.png", dpi=120)
