import json
import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT

QUICK = "1-stage-a-night"
NOTEBOOKS = [
    pytest.param(path, id=path.stem, marks=[] if path.stem == QUICK else [pytest.mark.slow])
    for path in sorted(ROOT.glob("notebooks/*.ipynb"))
]


@pytest.mark.parametrize("path", [each.values[0] for each in NOTEBOOKS], ids=lambda path: path.stem)
def test_a_notebook_is_saved_with_its_figures_and_without_a_machines_paths(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    run = [cell for cell in cells if "skip-execution" not in cell.metadata.get("tags", ())]
    assert [cell.execution_count for cell in run] == list(range(1, len(run) + 1))
    outputs = [output for cell in run for output in cell.outputs]
    figures = [output.get("data", {}).pop("image/png", None) for output in outputs]
    assert any(figures)
    assert not re.findall(r"[\s'\"(>]/(?:tmp|home|root|work|Users|var)/", json.dumps(outputs))


def test_ten_lines_lead_from_arrays_to_a_table_of_methods():
    first = nbformat.read(ROOT / "notebooks" / "2-compare-methods.ipynb", as_version=4).cells[1]
    assert len(first.source.splitlines()) <= 10 and "from_arrays" in first.source
    table = first.outputs[-1].data["text/plain"].splitlines()
    assert "folds 5, seeds 3" in table[0]
    assert [row.split()[0] for row in table[2:5]] == ["erm", "supcon", "msms"]


@pytest.mark.parametrize("path", NOTEBOOKS)
def test_a_notebook_runs_and_draws_each_figure(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    assert any("# <- your own" in cell.source for cell in notebook.cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / path.name)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert any("image/png" in data for data in shown)
    assert all(
        "image/png" in data for data in shown if re.match(r"<\w+ size", data.get("text/plain", ""))
    )
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
