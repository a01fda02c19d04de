"""The index of a study: one HTML page with a row for each night, and agreement with the scoring."""

import base64
import hashlib
import itertools
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sleepjax.evaluation.sleep_statistics import sleep_classes
from sleepjax.report import palette, timeline
from sleepjax.report.bland_altman import bland_altman_plots
from sleepjax.report.html import render

_GRADES = ("good", "fair", "poor", "unusable")


def study_report(
    nights: Sequence[Mapping[str, Any]], agreement: Mapping[str, Any] | None, *, name: str
) -> str:
    """The index, with the nights most in need of review first. Write it beside their files.

    Parameters
    ----------
    nights, agreement
        As :class:`~sleepjax.Study` gives them.
    name : str
        The page's title.
    """
    staged = [night for night in nights if "error" not in night]
    staged.sort(key=lambda night: (night["suspect"], night["review_pct"]), reverse=True)
    script = resources.files("sleepjax.report").joinpath("templates/sort.js").read_text("utf-8")
    return render(
        "study.html",
        name=name,
        failed=[night for night in nights if "error" in night],
        rows=[_row(night) for night in staged],
        models=list(dict.fromkeys(night["model"] for night in staged)),
        shares=sleep_classes(list(staged[0]["counts"]) if staged else ())[-2:],
        agreement=agreement,
        plots=bland_altman_plots([night for night in staged if night["agreement"]]),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _row(night: Mapping[str, Any]) -> dict[str, Any]:
    files, found = [Path(file) for file in night["files"]], night["agreement"]
    opened = next((file for file in files if file.suffix == ".html"), files[0])
    return {
        **night,
        "name": files[0].stem,
        "link": quote(os.fsencode(opened.name)),
        "grade": _GRADES.index(night["quality"]["grade"]),
        "kappa": found["kappa"] if found and found["n_epochs"] else None,
        "bars": _bars(night["stages"], list(night["counts"])[:-1]),
    }


def _bars(stages: str, names: Sequence[str]) -> dict[str, str]:
    """A hypnogram as an SVG path for each colour, with an epoch for x and a stage for y."""
    order = timeline.rows(names)
    colors, paths, x = palette.colors(names), dict[str, str](), 0
    for symbol, run in itertools.groupby(stages):
        length = len(list(run))
        if symbol != "?":
            i = ord(symbol) - ord("0")
            bar = f"M{x} {order.index(names[i])}h{length}v1h-{length}z"
            paths[colors[i]] = paths.get(colors[i], "") + bar
        x += length
    return paths
