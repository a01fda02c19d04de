"""A staged night as a notebook shows it."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

from sleepjax.core.tables import html_table
from sleepjax.evaluation.sleep_statistics import HEADLINES, applicable
from sleepjax.report.picture import png_uri


def night_summary(
    caption: str,
    statistics: Mapping[str, Mapping[str, Any]],
    class_names: Sequence[str],
    warnings: Sequence[str],
    png: bytes,
) -> str:
    """The warnings, a row of headline ``statistics`` for each source of stages, and the figure."""
    words = applicable(class_names)
    titles = {
        key: words[key].label + f" ({words[key].unit})" * bool(words[key].unit)
        for key in HEADLINES
        if key in words
    }
    rows = [
        {"": source, **{title: _short(own[key]) for key, title in titles.items()}}
        for source, own in statistics.items()
    ]
    told = "".join(f"<p><b>Warning.</b> {html.escape(text)}</p>" for text in warnings)
    image = f'<img alt="The night" style="max-width: 100%" src="{png_uri(png)}">'
    return f"<div>{told}{html_table(rows, caption)}{image}</div>"


def _short(value: object) -> object:
    return f"{value:.1f}" if isinstance(value, float) else value
