"""The lab's guide, followed on tiny simulated nights."""

import csv
import shlex
import shutil
from pathlib import Path

import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.data.simulate import simulate_night
from tests.nights import write_edf, write_text
from tests.test_docs import blocks


def review(name, labels):
    """What the reader does by hand in step 2."""
    assert Path(f"results/{name}.html").exists()
    rows = "".join(f"{30 * i},30,{label},review\n" for i, label in enumerate(labels))
    download = Path(f"scored/{name}_stages_scorer-review.csv")
    write_text(download, f"onset,duration,stage,source\n{rows}")
    shutil.copy(f"nights/{name}.edf", "scored")


def test_the_guides_commands_lead_from_a_folder_to_a_tuned_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = {}
    for person, name in enumerate(("ann", "bob", "cai")):
        recording, scoring = simulate_night(person=person, n_epochs=12)
        write_edf(Path(f"nights/{name}.edf"), {"C4-M1": recording.data[:, 0]}, sfreq=100)
        labels[name] = scoring.labels
    for line in "".join(blocks("docs/lab.md", "sh")).splitlines():
        _, *words = shlex.split(line)
        for name in ("ann", "bob") if words[0] == "prepare" else ():
            review(name, labels[name])
        assert main(words + ["--steps", "2"] * (words[0] == "train")) == 0, line
    rows = list(csv.DictReader(Path("tuned-results/summary.csv").read_text("utf-8").splitlines()))
    digest = sj.pretrained.load_model("tuned/model").digest()[:8]
    assert [digest in row["model"] for row in rows] == [True] * 3

    train, names = sj.train, {}
    monkeypatch.setattr(sj, "train", lambda *given, **named: train(*given, **named, steps=2))
    with pytest.warns(sj.SleepjaxWarning, match="too few"):
        exec(blocks("docs/lab.md", "python")[0], names)
    assert names["study"].n_skipped == 3 and names["run"].metrics["n_epochs"] == 24
