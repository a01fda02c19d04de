"""Data frames and HTML tables."""

import sys

import numpy as np
import pandas as pd
import pytest

from sleepjax.core import Flag, Hypnodensity, InputError
from sleepjax.core.tables import dataframe, html_table
from sleepjax.io.exports import write_csv


def test_rows_and_columns_make_the_same_frame():
    rows = dataframe([{"who": "a", "n": 1}, {"who": "b", "n": 2}], "who")
    assert rows.equals(dataframe({"who": ["a", "b"], "n": [1, 2]}, "who"))
    assert rows.to_dict() == {"n": {"a": 1, "b": 2}} and dataframe([], "who").empty


def test_without_pandas_the_error_names_the_extra_and_html_still_works(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"needs pandas.*analysis"):
        dataframe([{"n": 1}])
    table = html_table([{"<a>": "<b>", "n": 1234, "x": 0.5}, {"x": np.nan}], "<c>")
    assert all(f"&lt;{tag}&gt;" in table and f"<{tag}>" not in table for tag in "abc")
    assert "<td>1,234</td><td>0.500</td>" in table and table.count("–") == 3


def test_a_nights_frame_is_its_csv(tmp_path):
    logits = np.random.default_rng(0).normal(size=(4, 5))
    night = Hypnodensity(logits=logits, flags=np.array([0, Flag.FLAT | Flag.HUM, Flag.CLIPPED, 0]))
    write_csv(tmp_path / "night.csv", night)
    written = pd.read_csv(tmp_path / "night.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(night.to_dataframe(), written, check_dtype=False, atol=1e-6)
    assert written["flag"].tolist() == ["", "flat hum", "clipped", ""]
    assert night.hypnogram.to_dataframe().equals(night.to_dataframe().iloc[:, :3])
