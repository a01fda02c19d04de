"""The corrected scoring's name, as `prepare` pairs it."""

import pytest

from sleepjax.io.layouts.find import find_nights
from sleepjax.report.viewer import download_name
from tests.nights import write_edf


@pytest.mark.filterwarnings("ignore:.*mixes layouts")
@pytest.mark.parametrize(
    "name",
    [
        "night.edf",
        "Ann Lee 2024.03.01.EDF",
        "p1/psg.edf",
        "p1_night2_eeg.rec",
        "nuit_é.edf",
        "ST7011J0-PSG.edf",
        "shhs1-200001.edf",
        "SN001.edf",
        "sub-01/eeg/sub-01_task-sleep_eeg.edf",
    ],
)
def test_the_download_pairs_with_its_recording_and_no_other(name, tmp_path):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    write_edf(path)
    write_edf(path.with_name("p1_night3.edf"))
    scoring = path.with_name(download_name(str(path)))
    scoring.write_text("onset,duration,stage,source\n0,30,W,review\n")
    found = {night.recording: night.scorings for night in find_nights(tmp_path)[1]}
    assert {own: files for own, files in found.items() if files} == {path: (scoring,)}
