import numpy as np
import pytest
from scipy import stats

from sleepjax.core import InputError
from sleepjax.evaluation import compare_methods, paired_test

BASE, NOISE = np.random.default_rng(0).normal(size=(2, 9))


def people(values):
    return {f"p{i}": float(value) for i, value in enumerate(values)}


def result(values):
    return {"per_subject": {name: {"macro_f1": v} for name, v in people(values).items()}}


def test_pairs_are_matched_by_name_and_agree_with_scipy():
    better = BASE + NOISE + 1
    found = paired_test(people(better), dict(reversed(people(BASE).items())))
    expected = stats.ttest_rel(better, BASE)
    assert found["t_p"] == pytest.approx(expected.pvalue)
    assert (found["ci_low"], found["ci_high"]) == pytest.approx(expected.confidence_interval())
    assert found["wilcoxon_p"] == pytest.approx(stats.wilcoxon(better, BASE).pvalue)


def test_equal_scores_are_no_evidence():
    found = paired_test(people(BASE), people(BASE))
    assert (found["t_p"], found["wilcoxon_p"], found["n_better"]) == (1, 1, 0)


def test_different_people_are_refused():
    with pytest.raises(InputError, match="p8"):
        paired_test(people(BASE), people(BASE[:-1]))


def test_seeds_are_averaged_and_holm_corrects_in_order():
    seeds = [result(BASE + NOISE + gain) for gain in (1, 3)]
    tests = compare_methods({"erm": result(BASE), "b": result(BASE + NOISE), "a": seeds}, "erm")
    assert tests["a"]["n_subjects"] == 9
    assert tests["a"]["difference"] == pytest.approx(2 + NOISE.mean())
    assert tests["a"]["t_p_holm"] == pytest.approx(2 * tests["a"]["t_p"])
    assert tests["b"]["t_p_holm"] == pytest.approx(tests["b"]["t_p"])
