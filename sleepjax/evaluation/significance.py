"""Paired tests between methods, with the person as the unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sleepjax.core.errors import choose, require


def paired_test(scores: Mapping[str, float], baseline: Mapping[str, float]) -> dict[str, float]:
    """Test whether one method's scores differ from another's.

    Parameters
    ----------
    scores, baseline : mapping of str to float
        The same people's scores under two methods, as :func:`subject_scores` gives them.

    Returns
    -------
    dict
        The mean ``difference`` with its 95% interval ``ci_low`` to ``ci_high``; the two-sided
        ``t_p`` (Student) and ``wilcoxon_p`` (signed ranks); ``n_subjects``, ``n_better`` and
        ``n_worse``.
    """
    from scipy import stats

    odd = sorted(set(scores) ^ set(baseline))
    require(not odd, f"A paired test needs the same people on both sides; only one has {odd}.")
    require(len(scores) > 1, f"A paired test needs at least two people, got {len(scores)}.")
    # Rounding makes equal differences tie, as the ranks expect.
    gains = np.round([scores[person] - baseline[person] for person in scores], 12)
    require(np.isfinite(gains).all(), "The scores hold NaN or infinity.")
    mean = float(gains.mean())
    low, high, t_p = mean, mean, float(mean == 0)
    if np.ptp(gains):  # Equal gains have no spread to test against.
        test = stats.ttest_1samp(gains, 0)
        (low, high), t_p = test.confidence_interval(), test.pvalue
    return {
        "difference": mean,
        "ci_low": float(low),
        "ci_high": float(high),
        "t_p": float(t_p),
        "wilcoxon_p": float(stats.wilcoxon(gains).pvalue) if gains.any() else 1.0,
        "n_subjects": len(gains),
        "n_better": int(np.sum(gains > 0)),
        "n_worse": int(np.sum(gains < 0)),
    }


def compare_methods(
    results: Mapping[str, Any], baseline: str, metric: str = "macro_f1"
) -> dict[str, dict[str, float]]:
    """:func:`paired_test` of each other method against ``baseline``.

    Parameters
    ----------
    results : mapping
        For each method, a ``Run``, ``Scores`` or the content of a ``metrics.json``; or a list of
        these, one a seed. Seeds are averaged for each person first: they are not more people.
    baseline : str
        The key in ``results`` of the method that the others are compared with.
    metric : str
        The key of a person's score, such as ``"macro_f1"``, ``"kappa"`` or ``"accuracy"``.

    Returns
    -------
    dict
        Each method's test, with ``t_p_holm`` and ``wilcoxon_p_holm`` corrected for the number
        of methods.
    """
    reference = subject_scores(choose("baseline", baseline, results), metric)
    tests = {
        name: paired_test(subject_scores(result, metric), reference)
        for name, result in results.items()
        if name != baseline
    }
    for key in ("t_p", "wilcoxon_p"):
        corrected = 0.0
        for rank, test in enumerate(sorted(tests.values(), key=lambda test: test[key])):
            corrected = min(max(corrected, (len(tests) - rank) * test[key]), 1.0)
            test[f"{key}_holm"] = corrected
    return tests


def subject_scores(result: Any, metric: str = "macro_f1") -> dict[str, float]:
    """Each person's ``metric`` in a result, or its mean over a list of results.

    Parameters
    ----------
    result : Run, Scores, mapping, or list of these
        Scores with ``per_subject``. A list has one for each seed.
    metric : str
        The key of a person's score, such as ``"macro_f1"``, ``"kappa"`` or ``"accuracy"``.

    Returns
    -------
    dict of str to float
        By person.
    """
    found: dict[str, list[float]] = {}
    is_one = isinstance(result, Mapping) or hasattr(result, "metrics")
    for each in [result] if is_one else result:
        run = getattr(each, "metrics", each)
        require(run.get("per_subject"), "A result has no per_subject scores. Give the subjects.")
        for person, scores in run["per_subject"].items():
            numbers = {key: value for key, value in scores.items() if isinstance(value, float)}
            found.setdefault(person, []).append(choose("metric", metric, numbers))
    return {person: float(np.mean(values)) for person, values in found.items()}
