import numpy as np
import pytest

from sleepjax.core import Flag, Hypnodensity
from sleepjax.data import summarize_quality
from sleepjax.evaluation.signal_quality import missing_time


def test_the_verdict_names_each_cause_and_counts_hum_alone_as_readable():
    flags = [Flag.DISCONNECTED | Flag.HUM] * 20 + [Flag.HUM | Flag.NOISE] * 10 + [Flag.HUM] * 70
    quality = summarize_quality(flags)
    assert quality.shares == {"disconnected": 0.2, "hum": 1.0, "noise": 0.1}
    assert (quality.ruined, quality.grade) == (0.3, "poor")
    assert "30% of it (15 min)" in quality.verdict
    assert "a disconnected lead (20%) and mains hum (10%)" in quality.verdict
    assert summarize_quality([Flag.HUM]).grade == "good"


def test_missing_time_includes_a_lead_that_came_off_for_good():
    night = Hypnodensity(logits=np.zeros((8, 5)), flags=np.array([0, 1, 0, 16, 8, 8, 8, 8]))
    assert missing_time(night) == {"missing_min": 2.5, "missing_pct": 62.5}


@pytest.mark.parametrize(
    ("night", "expected"),
    [
        ("2mW", "200"),
        ("2m2", "2-2"),
        ("WdW", "0-0"),
        ("Wmmmmm2", "0-----2"),
        ("WmmmmmW", "0000000"),
    ],
)
def test_a_short_movement_beside_wake_is_wake_but_never_confident(night, expected):
    flags = np.array([{"m": Flag.MOVEMENT, "d": Flag.DISCONNECTED}.get(c, 0) for c in night])
    staged = Hypnodensity(logits=9 * np.eye(5)[[2 * (c != "W") for c in night]], flags=flags)
    assert staged.hypnogram.stages.tolist() == [-1 if c == "-" else int(c) for c in expected]
    assert (staged.confidence[flags != 0] < 0.34).all()
