"""Real nights with each simulated artefact, at several rates and gains."""

import itertools
from collections import defaultdict
from pathlib import Path

import numpy as np

import sleepjax as sj
from experiments.artefacts.faults import FAULTS, ruin, stretches
from experiments.artefacts.nights import stage, whole_nights
from experiments.common.tables import RESULTS, Cell, Table

RECORDERS = ((100, 1.0), (128, 0.05), (256, 20.0), (500, -1.0))
"""Sampling rates in Hz, and gains."""

SHARES = (0.18, 0.5)


def ruined(
    ucddb: Path, /, *, model: str = "default", seed: int = 1, results: Path = RESULTS
) -> None:
    """Count the ruined epochs that are flagged, and the others that keep their stage.

    Parameters
    ----------
    ucddb
        Holds nights/<name>.edf with <name>_stage.txt.
    """
    from scipy.signal import resample_poly

    stager, runs = sj.Stager.load(model), defaultdict(list)
    nights = [night for night, _ in whole_nights(ucddb)]
    for i, (night, (sfreq, gain)) in enumerate(itertools.product(nights, RECORDERS)):
        x = night.data[:, 0] - np.median(night.data)
        x = gain * resample_poly(x, sfreq, round(night.sfreq))
        before = stage(stager, x, sfreq)
        live = (before.flags & sj.Flag.FLAT) == 0
        for share, (name, fault) in itertools.product(SHARES, FAULTS.items()):
            rng = np.random.default_rng([seed, i, round(100 * share)])
            where = stretches(len(before), share, rng)
            after = stage(stager, ruin(x, sfreq, fault, where, rng), sfreq)
            same = after.hypnogram.stages == before.hypnogram.stages
            misled = ~same & (after.confidence >= 0.6)
            found = (after.flags != 0)[where & live], misled[where & live], same[~where & live]
            runs[name, share].append([float(np.mean(mask)) for mask in found])
    rows: list[list[Cell]] = []
    for name, share in itertools.product(FAULTS, SHARES):
        mean, worst = np.mean(runs[name, share], 0).tolist(), np.min(runs[name, share], 0).tolist()
        rows.append([name, f"{share:.0%}", mean[0], worst[0], mean[1], mean[2], worst[2]])
    scores = ["Flagged", "Flagged, worst", "Confidently changed", "Others kept", "Kept, worst"]
    Table(
        name="artefacts-ruined" if model == "default" else f"artefacts-ruined-{model}",
        columns=["Artefact", "Affected", *scores],
        rows=rows,
        formats=dict.fromkeys(scores, ".1%"),
        details={"seed": seed},
    ).save(results)
