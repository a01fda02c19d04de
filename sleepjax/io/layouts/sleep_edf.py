"""Sleep-EDF Expanded: the cassette and the telemetry study."""

import re
from collections.abc import Sequence
from pathlib import Path

from sleepjax.core.errors import InputError, choose
from sleepjax.io.layouts.base import Layout, NightFiles, keyed, pair

_NIGHT = r"((?:SC4|ST7)\d{3}\w)\w"


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Pair on the first seven characters; the eighth names the scorer."""
    paired = pair(keyed(files, rf"{_NIGHT}-PSG\.edf"), keyed(files, rf"{_NIGHT}-Hypnogram\.edf"))
    return [
        NightFiles(
            name=file.name[:6].upper(),
            subject=person(file.name),
            recording=file,
            scorings=tuple(scorings),
            trim_wake_min=30.0 if file.name.upper().startswith("SC") else None,
        )
        for file, scorings in paired.items()
    ]


def person(name: str) -> str:
    """The person in a name such as ``SC4001E0``; any other name is returned whole."""
    return name[:5].upper() if re.match(r"(SC4|ST7)\d{3}(?!\d)", name, re.IGNORECASE) else name


def fetch_sleep_edf(
    folder: str | Path,
    subjects: Sequence[int] | None = None,
    *,
    study: str = "cassette",
    base_url: str | None = None,
) -> Path:
    """Download Sleep-EDF from PhysioNet through MNE, which checks and keeps each file.

    Parameters
    ----------
    folder : path
        Where to keep the files. Those that are there already are not fetched again.
    subjects : sequence of int, optional
        As MNE numbers them: 0 to 82 in the cassette study, 0 to 21 in telemetry. By default, all.
    study : {"cassette", "telemetry"}
        Of the telemetry study, MNE fetches the placebo nights only.
    base_url : str, optional
        A mirror of that study's folder.

    Returns
    -------
    Path
        The folder to give to ``prepare``.
    """
    from mne.datasets.sleep_physionet import age, temazepam

    module, count, options = choose(
        "study",
        study,
        {"cassette": (age, 83, {"on_missing": "ignore"}), "telemetry": (temazepam, 22, {})},
    )
    wanted = list(range(count) if subjects is None else subjects)
    url = base_url.rstrip("/") if base_url else module.BASE_URL
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        pairs = module.fetch_data(wanted, path=folder, base_url=url, verbose="error", **options)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Sleep-EDF could not be fetched from {url} into {folder}: {error} "
            "Files that arrived are kept; run it again to go on."
        ) from error
    if not pairs:
        raise InputError(f"The {study} study has none of the subjects {wanted}. Choose others.")
    return Path(pairs[0][0]).parent


LAYOUT = Layout(find, "SC4001E0-PSG.edf with SC4001EC-Hypnogram.edf, and ST7... likewise")
