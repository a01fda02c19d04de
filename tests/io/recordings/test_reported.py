"""Layouts of recordings and manifests from public bug reports, filled with a real night."""

import numpy as np
import pytest

from sleepjax.data.prepare import prepare
from sleepjax.io.recordings import read_recording


@pytest.mark.parametrize(
    ("file", "wanted", "label", "n_epochs", "spread"),
    [
        ("muse.csv", None, "RAW_AF7", 2, 24.5),
        ("muse.csv", "AF8", "RAW_AF8", 2, 25.9),
        ("samples_128hz.txt", None, "C3-M2", 4, 25.0),
        ("version_non_ascii.edf", None, "C3-M2", 4, 25.0),
        ("version_date.edf", None, "C3-M2", 4, 25.0),
        ("suffix_CL.edf", None, "C4-M1_CL", 4, 25.0),
        ("suffix_CL.edf", "C4-M1", "C4-M1_CL", 4, 25.0),
        ("dead_c4.edf", None, "C3", 4, 25.0),
        ("dead_c4.edf", "C4", "C4", 4, 0.0),
        ("dead_cz.edf", None, "C3_CL", 4, 25.0),
        ("ceegrid.edf", "L4-R4", "L4-R4", 2, 35.0),
        ("ceegrid.edf", None, "L4-R4", 2, 35.0),
    ],
)
def test_a_recording(shared, file, wanted, label, n_epochs, spread):
    night = read_recording(shared / "formats/reported/recordings" / file, wanted)
    assert (night.ch_names, night.duration_s) == ((label,), 30 * n_epochs)
    assert night.data.std() == pytest.approx(spread, abs=0.05)


@pytest.mark.parametrize(
    ("file", "n_people", "n_nights", "counts"),
    [
        ("recordings/split_night/manifest.csv", 1, 1, [7, 7, 5, 1, 0]),
        ("manifest/nfc_nfd.csv", 2, 3, [2, 4, 4, 2, 0]),
    ],
)
def test_a_manifest(shared, tmp_path, file, n_people, n_nights, counts):
    store = prepare(shared / "formats/reported" / file, tmp_path)
    assert (len(store.subjects), len(store.nights)) == (n_people, n_nights)
    assert np.bincount(store.y, minlength=5).tolist() == counts
