"""Figures 4 and 5 and Tables 2, 4 and 5: MSMS with one thing changed."""

from typing import Literal

from experiments.common.runs import over_seeds
from experiments.msms.comparison import SCORES
from experiments.msms.study import MSMS, NO_STEIN, SUPCON, Study, Variant
from sleepjax.networks.architecture import Architecture
from sleepjax.report.scores import plot_sweep

Ablation = Literal["parts", "levels", "alpha", "terms", "lambda1"]


def _msms(**options: object) -> Variant:
    return Variant("msms", options)


ABLATIONS: dict[Ablation, tuple[str, dict[str, Variant]]] = {
    "parts": (
        "Variant",
        {
            "supcon": SUPCON,
            "supcon, two levels": Variant("supcon", {"levels": (-2, -1)}),
            "msms, one level": _msms(levels=(-1,)),
            "msms": MSMS,
        },
    ),
    "levels": (
        "Levels",
        {
            "high": _msms(levels=(-1,)),
            "high, low": _msms(levels=(-3, -1)),
            "high, middle": MSMS,
            "high, middle, low": _msms(levels=(-3, -2, -1)),
        },
    ),
    "alpha": (
        "α",
        {
            "0": NO_STEIN,
            **{f"{a:g}": _msms(alpha=a) for a in (1e-4, 1e-3, 1e-2, 1e-1)},
        },
    ),
    "terms": ("Loss", {"Stein": _msms(contrastive=False), "contrast": NO_STEIN, "both": MSMS}),
    "lambda1": (
        "λ₁",
        {f"{v:g}": MSMS if v == 1 else _msms(lambda1=v) for v in (0.1, 0.5, 0.7, 1, 1.5, 2)},
    ),
}
"""What each ablation varies, and its rows."""


def ablate(study: Study, which: tuple[Ablation, ...] = tuple(ABLATIONS)) -> None:
    """Cross-validate the variants of each ablation, and write its table.

    Parameters
    ----------
    which
        ``parts`` is Figure 4, ``levels`` Table 2, ``alpha`` Figure 5, ``terms`` Table 4 and
        ``lambda1`` Table 5. A row that needs a level which the encoder lacks is left out.
    """
    first = study.runs(MSMS)[0]
    stages = first.metrics["class_names"]
    depth = len(Architecture.from_dict(first.config["network"]).build().encoder.dims)
    for topic in which:
        title, variants = ABLATIONS[topic]
        runs = {
            label: study.runs(variant)
            for label, variant in variants.items()
            if -min(variant.options.get("levels", (-1,))) <= depth
        }
        rows = [
            [
                label,
                *(over_seeds(own, score) for score in SCORES.values()),
                *([run.metrics["per_stage_f1"][stage] for run in own] for stage in stages),
            ]
            for label, own in runs.items()
        ]
        study.write(topic, columns=[title, *SCORES, *(f"F1 {s}" for s in stages)], rows=rows)
        if topic in ("parts", "alpha"):
            series = {
                name: [over_seeds(own, score) for own in runs.values()]
                for name, score in SCORES.items()
            }
            figure = plot_sweep(
                list(runs), series, xlabel=title, ylabel="Score", bars=topic == "parts"
            )
            study.draw(topic, figure)
