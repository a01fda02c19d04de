"""The models that have a name: what each is, whom it learnt from, and where its weights are."""

from dataclasses import dataclass
from typing import NamedTuple


class Weights(NamedTuple):
    """A published checkpoint: its place in a folder of models, and in its authors' repository."""

    path: str
    url: str
    size: int
    sha256: str


@dataclass(frozen=True, kw_only=True)
class NamedModel:
    """One line of ``sleepjax list``.

    Attributes
    ----------
    summary : str
        What the model is good for, in a line.
    network : str
        The name of its architecture.
    licence, citation : str
        The terms of its weights, and the work to cite for them.
    parameters, size_bytes : int
        Over all the members of an ensemble.
    channels, cohorts : tuple of str
        The types of channel that it reads, and the public data sets that it was trained on.
    members : tuple of str
        The names of the models in an ensemble.
    weights : Weights or None
        The file to download. None for a bundled model and for an ensemble.
    """

    summary: str
    network: str
    parameters: int
    size_bytes: int
    channels: tuple[str, ...]
    cohorts: tuple[str, ...]
    licence: str
    citation: str
    members: tuple[str, ...] = ()
    weights: Weights | None = None


HOLDERS = {"robustsleepnet": "2021 Dreem", "anysleep": "2026 dslaborg"}
"""The year and the holder in each published network's copyright notice."""

_DREEM = (
    "https://raw.githubusercontent.com/Dreem-Organization/RobustSleepNet/"
    "c8ff3f6f857299eb2bf2e9400483084d5ecd4106/pretrained_model"
)
_DSLAB = (
    "https://media.githubusercontent.com/media/dslaborg/AnySleep/"
    "850a3d150c2f66dd6058ef9e511f13b18204beb3/models"
)
_LEFT_OUT = {
    "Sleep-EDF": (
        "0dfcee73-055a-4c4d-929c-8fdf630e14f1",
        "f25df5e1efc3c43ef1d487f03b3430ef691070bb58fca78b560150e23f63fe0a",
    ),
    "MASS": (
        "415fe39c-0729-41b6-bf8a-a04570042f5c",
        "e92df6faeb56fe36367918a1330a2edb648aa0ad8cbac7d67a59b02f941d4189",
    ),
    "SHHS": (
        "8f1969fa-0f79-426e-aaa5-7ab3a076a215",
        "5326139c6d03a5c3e1bfc6f508975ae1904e9456df8a808fcd23611c9a786586",
    ),
    "DOD-O": (
        "a2eb4aed-90de-4968-8535-a424588c0dfa",
        "e79d91595e25feece64348a1e3ca537529e0a3a28a5eaecfacfdb5ed68a13eb0",
    ),
    "MrOS": (
        "be685bd5-eaab-4c22-b2e6-c487ecc8773c",
        "ba5c89d648257526f6f80cdc0f7bee00964bb02c9e3a0355f2ebefac683620e1",
    ),
    "MESA": (
        "e5844e92-6b9b-4033-8362-2f139c7bab0e",
        "97d86e0c2c1dd6628205a5ea5727800124b9bb60d3978acf8e87d702f491c3b1",
    ),
    "DOD-H": (
        "fdbd193a-0408-4fc8-9a6a-a18351459512",
        "07ed101eb18e0bff0d72f5f547e261edc5cc4bf7c7de41fe1d5d7f9d96c4a9f7",
    ),
}
"""RobustSleepNet's checkpoints and their hashes, by the one cohort of seven that each never saw."""


def _bundled(summary: str, parameters: int, size_bytes: int) -> NamedModel:
    return NamedModel(
        summary=summary,
        network="features",
        parameters=parameters,
        size_bytes=size_bytes,
        channels=("EEG",),
        cohorts=("Sleep-EDF",),
        licence="Comes with sleepjax; its training data is under ODC-By",
        citation="Data: Kemp et al. 2000, IEEE Trans. Biomed. Eng. 47(9), from PhysioNet",
    )


def _robustsleepnet(left_out: str | None) -> NamedModel:
    count, members, weights = len(_LEFT_OUT), tuple(map(_member, _LEFT_OUT)), None
    summary = "The most accurate that we have measured: the ensemble of seven"
    if left_out:
        (folder, sha256), count, members = _LEFT_OUT[left_out], 1, ()
        file, summary = f"{folder}/best_model.gz", f"The one of the seven that never saw {left_out}"
        weights = Weights(f"robustsleepnet/{file}", f"{_DREEM}/{file}", 747_520, sha256)
    return NamedModel(
        summary=summary,
        network="robustsleepnet",
        parameters=count * 180_343,
        size_bytes=count * 747_520,
        channels=("EEG", "EOG", "EMG"),
        cohorts=tuple(sorted({*_LEFT_OUT} - {left_out})),
        licence="MIT",
        citation="Guillot and Thorey 2021, IEEE Trans. Neural Syst. Rehabil. Eng. 29",
        members=members,
        weights=weights,
    )


def _member(left_out: str) -> str:
    return f"robustsleepnet:{_LEFT_OUT[left_out][0][:8]}"


MODELS: dict[str, NamedModel] = {
    "default": _bundled("Bundled, so it works offline", 477_623, 1_991_758),
    "default-1": _bundled(
        "The first bundled model, for studies that began with it", 57_911, 381_252
    ),
    "robustsleepnet": _robustsleepnet(None),
    **{_member(cohort): _robustsleepnet(cohort) for cohort in _LEFT_OUT},
    "anysleep": NamedModel(
        summary="U-Sleep for any channels. We have checked it with random weights only",
        network="anysleep",
        parameters=3_157_856,
        size_bytes=12_763_675,
        channels=("EEG", "EOG"),
        cohorts=(
            *("ABC", "CCSHS", "CFS", "CHAT", "DCSM", "HomePAP", "MESA", "MrOS"),
            *("PhysioNet 2018", "SHHS", "Sleep-EDF", "SOF"),
        ),
        licence="MIT",
        citation="Grieger, Raskob, Mehrkanoon and Bialonski 2025, arXiv 2512.14461",
        weights=Weights(
            "anysleep/anysleep-run1.pth",
            f"{_DSLAB}/anysleep-run1.pth",
            12_763_675,
            "9f305c0f81a58d36092bb88b04832a48f0f4dae940f31486cd2284e9c659483f",
        ),
    ),
}
