"""Results are an iterator, as they were, and also a table."""

import pytest

from sleepjax.benchmark import LayerCheck, Results


def checks(done, fail=False):
    for name in ("a", "<b>"):
        done.append(name)
        yield LayerCheck(layer=name, precision="float32", passed=True, value_error=1e-7)
    if fail:
        raise RuntimeError("out of memory")


def test_each_result_is_worked_out_once_when_it_is_needed():
    done = []
    results = Results(checks(done), "Checks")
    assert "Checks" in repr(results) and not done
    assert next(results).layer == "a" and done == ["a"]
    assert results.to_dataframe()["layer"].tolist() == done == ["a", "<b>"]
    assert [check.layer for check in results] == ["<b>"] and len(results) == 2
    page = results._repr_html_()
    assert "&lt;b&gt;" in page and "1e-07" in page and "problem" not in page


def test_a_benchmark_that_failed_never_passes_for_a_whole_one():
    results = Results(checks([], fail=True), "Checks")
    for _ in range(2):
        with pytest.raises(RuntimeError, match="out of memory"):
            results.to_dataframe()
