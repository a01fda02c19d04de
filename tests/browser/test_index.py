"""Sorting a study's index."""

import pytest

from tests.stager.test_study import night, stage

pytestmark = pytest.mark.slow


def test_a_heading_sorts_the_nights_and_blanks_stay_last(page, tmp_path):
    for name, first, scored in (("n10", 20, True), ("n2", 0, False), ("n9", 40, True)):
        night(tmp_path / f"nights/{name}.edf", first, 12, scored)
    study, _ = stage(tmp_path / "nights", tmp_path / "out", pages=False)
    page.goto(study.files[1].as_uri())

    def click(heading):
        page.click(f"#nights button:has(b:text-is('{heading}'))")
        return page.locator("#nights tbody th").all_inner_texts()

    assert click("Night") == ["n2", "n9", "n10"]
    assert click("Night") == ["n10", "n9", "n2"]
    kappas = {row["file"][:-4]: row["kappa"] for row in study.rows()}
    rising = sorted(["n9", "n10"], key=kappas.get)
    assert click("Kappa") == [*rising, "n2"]
    assert click("Kappa") == [*rising[::-1], "n2"]
