import json

import numpy as np
import pytest

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.evaluation.sleep_statistics import DEFINITIONS, sleep_statistics

NIGHT = [-1, 0, 0, 0, 1, 2, 2, 0, 0, 3, -1, 4, 4, 0, -1]


def statistics(stages, **fields):
    return sleep_statistics(Hypnogram(stages=np.array(stages), **fields))


def test_a_night_worked_out_on_paper():
    result = statistics(NIGHT)
    assert list(result) == list(DEFINITIONS)
    assert result.pop("transitions")["W"] == {"W": 3, "N1": 1, "N2": 0, "N3": 1, "REM": 0}
    assert result == pytest.approx(
        {
            "time_in_bed_min": 6.5,
            "total_sleep_time_min": 3,
            "sleep_efficiency_pct": 600 / 13,
            "sleep_latency_min": 1.5,
            "rem_latency_min": 3.5,
            "wake_after_sleep_onset_min": 1.5,
            "sleep_period_min": 4.5,
            "wake_in_sleep_period_min": 1,
            "unscored_min": 0.5,
            **{"w_min": 3, "n1_min": 0.5, "n2_min": 1, "n3_min": 0.5, "rem_min": 1},
            **{"n1_pct": 100 / 6, "n2_pct": 100 / 3, "n3_pct": 100 / 6, "rem_pct": 100 / 3},
            "n_awakenings": 1,
            "n_transitions": 5,
        }
    )


def test_lights_bound_the_time_in_bed_but_never_cut_off_sleep():
    result = statistics(NIGHT, lights_off_s=92, lights_on_s=391)
    assert (result["time_in_bed_min"], result["sleep_latency_min"]) == (5, 0.5)
    assert statistics(NIGHT, lights_off_s=200, lights_on_s=300)["total_sleep_time_min"] == 3


def test_pages_of_20_s():
    assert statistics([2] * 9, epoch_s=20)["total_sleep_time_min"] == pytest.approx(3)


@pytest.mark.parametrize("stages", [[], [-1], [0, 0], [2], [0, 1, 2, 0]])
def test_absent_stages_break_nothing(stages):
    result = json.loads(json.dumps(statistics(stages, lights_on_s=60), allow_nan=False))
    assert result["rem_latency_min"] is None
    assert result["total_sleep_time_min"] == sum(stage > 0 for stage in stages) / 2


def test_other_classes():
    assert statistics([0, 1, 1], class_names=("W", "sleep"))["total_sleep_time_min"] == 1
    assert statistics([0, 1, 1], class_names=("a", "b"))["total_sleep_time_min"] is None
