"""The bundled model's recipe, scored on Sleep-EDF people and groups that it did not train on."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import sleepjax as sj
from experiments.common.tables import RESULTS, Table
from experiments.default_model import cohort, recorders
from experiments.default_model.model import WORK, fit
from sleepjax.data.folds import development_people
from sleepjax.inference.model import TrainedModel

_LENGTHS = {"Whole nights": None, "2 hours": 240, "30 minutes": 60, "10 minutes": 20}
_CHANGES = {
    "None": None,
    "Band-pass 0.5–30 Hz": partial(recorders.filtered, highpass=0.5, lowpass=30, order=4),
    "Low-pass 20 Hz": partial(recorders.filtered, lowpass=20, order=4),
    "+2 dB an octave": partial(recorders.tilted, slope=0.46),
    "−2 dB an octave": partial(recorders.tilted, slope=-0.46),
    "White noise, 4 × the gamma power": partial(recorders.noisy, ratio=4),
}
_SCORES = {"Kappa": "kappa", "Macro-F1": "macro_f1", "Accuracy": "accuracy", "ECE": "ece"}


def held_out(
    stores: tuple[Path, ...],
    /,
    *,
    work: Path = WORK,
    results: Path = RESULTS,
    steps: int | None = None,
) -> None:
    """Train without some people, or without a whole group, and score on them.

    Parameters
    ----------
    stores
        The 19 features of each Sleep-EDF group. Their folders' names label the rows.
    work
        Keeps the models, so that the command resumes.
    """
    groups = {store.name: sj.Store.open(store) for store in stores}

    studied = [group.select(development_people(group.subjects)) for group in groups.values()]
    others = {
        name: group.select({*group.subjects} - {*known.subjects})
        for (name, group), known in zip(groups.items(), studied, strict=True)
    }
    model, tested = fit(studied, work / "people", steps), list(others.values())
    _lengths(model, others).save(results)
    _recorders(model, tested).save(results)

    rows = []
    for name, store in others.items():
        rest = [group for other, group in groups.items() if other != name]
        model = fit(rest, work / f"without-{name}", steps, members=1)
        excerpts = sj.evaluate(model, cohort.plain([store], 60))["kappa"]
        rows.append([name, len(store.subjects), *_adapted(model, cohort.plain([store])), excerpts])
    columns = ["Group left out", "People", "Kappa", "With `auto`", "Kappa, 30 minutes"]
    Table(name="default-groups", columns=columns, rows=rows).save(results)


def _lengths(model: TrainedModel, groups: dict[str, sj.Store]) -> Table:
    def row(label: str, stores: Sequence[sj.Store], length: int | None) -> list:
        scores = sj.evaluate(model, cohort.plain(stores, length))
        return [label, scores["n_epochs"], *(scores[key] for key in _SCORES.values())]

    everyone = list(groups.values())
    rows = [row(label, everyone, length) for label, length in _LENGTHS.items()]
    rows += [row(f"Whole nights, {name}", [store], None) for name, store in groups.items()]
    whole = sj.evaluate(model, cohort.plain(everyone))
    details = {key: whole[key] for key in ("per_stage_f1", "confusion")}
    columns = ["Staged as", "Epochs", *_SCORES]
    return Table(name="default-people", columns=columns, rows=rows, details=details)


def _recorders(model: TrainedModel, groups: Sequence[sj.Store]) -> Table:
    rows = []
    for label, change in _CHANGES.items():
        nights = cohort.plain(groups, change=change and (lambda x, _, change=change: change(x)))
        rows.append([label, *_adapted(model, nights)])
    for label, length, every in (("2 hours", 240, 4), ("30 minutes", 60, 11)):
        excerpts = cohort.apart(cohort.plain(groups, length), every)
        rows.append([f"None; one in {every} excerpts of {label}", *_adapted(model, excerpts)])
    return Table(
        name="default-recorders", columns=["Simulated change", "Kappa", "With `auto`"], rows=rows
    )


def _adapted(model: TrainedModel, store: sj.Store) -> list[float]:
    scores = sj.evaluate(model, store, "auto", nightly=True, runtime=sj.Runtime(progress=False))
    return [scores["source_only"]["kappa"], scores["kappa"]]
