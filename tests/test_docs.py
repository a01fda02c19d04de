"""The manual's examples run, its links lead somewhere, and its results page is current."""

import re
import shlex
import shutil

import pytest

import sleepjax as sj
from experiments import page
from sleepjax.cli import main
from sleepjax.data.simulate import simulate_cohort
from tests.support import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("experiments/**/*.md")]


def blocks(name, language):
    text = (ROOT / name).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def test_the_readmes_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(simulate_cohort("cohort", n_people=4, n_epochs=12)[0], "night.edf")
    for line in "".join(blocks("README.md", "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program != "pip":
            assert main(words + ["--steps", "2"] * (words[0] == "train")) == 0, line
    names = {}
    exec("".join(blocks("README.md", "python")), names)
    assert len(names["result"]) == 12 and names["run"].metrics["n_epochs"] == 48
    assert (tmp_path / "results" / "night.html").exists() and (
        tmp_path / "mine" / "night.csv"
    ).exists()


def test_the_example_of_a_new_method_trains(tiny_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(tiny_store.path, "store")
    train, names = sj.train, {"__name__": "__main__"}
    monkeypatch.setattr(sj, "train", lambda *given, **named: train(*given, **named, steps=30))
    exec(blocks("docs/architecture.md", "python")[0], names)
    assert names["run"].metrics["macro_f1"] > 0.5


def anchors(path):
    titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("path", sorted(PAGES), ids=lambda path: str(path.relative_to(ROOT)))
def test_every_link_leads_somewhere(path):
    links = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", path.read_text(encoding="utf-8"))
    for file, anchor in links:
        target = path.parent / file if file else path
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_each_table_stands_once():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    names = re.findall(r"^<!-- table: (\S+) -->", text, re.MULTILINE)
    assert names and not {name for name in names if names.count(name) > 1}


def test_the_results_pages_show_the_measured_tables():
    stale = [path for path in page.PAGES if path.read_text(encoding="utf-8") != page.render(path)]
    assert not stale, "Run make results."
