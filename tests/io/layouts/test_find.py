"""Which files make a night and which nights make a person, from names alone."""

import pytest

from sleepjax.core import InputError, SleepjaxWarning
from sleepjax.io.layouts import find_nights
from tests.nights import noise, pages, write_edf, write_text


def found(folder, names, layout=None):
    """The layout, and each recording's person and scoring files, among empty files."""
    for name in names:
        write_text(folder / name, "")
    layout, nights = find_nights(folder, layout)
    assert len({night.name for night in nights}) == len(nights)
    return layout, {
        n.recording.relative_to(folder).as_posix(): (
            n.subject,
            *(file.relative_to(folder).as_posix() for file in n.scoring_files),
        )
        for n in nights
    }


CASES = {
    "sleep-edf": {
        "c/SC4001E0-PSG.edf": ("SC400", "c/SC4001EC-Hypnogram.edf"),
        "c/SC4002E0-PSG.edf": ("SC400", "c/SC4002EH-Hypnogram.edf"),
        "t/ST7001J0-PSG.edf": ("ST700",),
    },
    "isruc": {
        "I/1/1.rec": ("I_1", "I/1/1_1.txt", "I/1/1_2.txt"),
        "I/2/2.rec": ("I_2", "I/2/2_1.xlsx"),
        "II/1/1/1.rec": ("II_1", "II/1/1/1_1.txt"),
        "II/1/2/2.rec": ("II_1", "II/1/2/2_1.txt"),
        "II/2/1/1.rec": ("II_2",),
        "3/1/1.rec": ("3_1", "3/1/1_1.txt"),
        "3/3/3.rec": ("3_3", "3/3/3_1.txt"),
    },
    "hmc": {
        "SN001.edf": ("SN001", "SN001_sleepscoring.edf"),
        "SN002.edf": ("SN002", "SN002.sleepscoring.txt"),
    },
    "shhs": {
        f"edfs/shhs{v}/shhs{v}-200001.edf": ("shhs-200001", f"xml/shhs{v}/shhs{v}-200001-nsrr.xml")
        for v in (1, 2)
    },
    "nsrr": {
        "mesa-sleep-0001.edf": ("mesa-0001", "mesa-sleep-0001-profusion.xml"),
        "mros-visit1-aa0001.edf": ("mros-aa0001", "mros-visit1-aa0001-nsrr.xml"),
        "mros-visit2-aa0001.edf": ("mros-aa0001", "mros-visit2-aa0001-nsrr.xml"),
    },
    "mass": {"01-03-0001 PSG.edf": ("01-03-0001", "annotations/01-03-0001 Base.edf")},
    "dod": {"h5/ab-1.h5": ("ab-1", "dodh/scorer_1/ab-1.json", "dodh/scorer_2/ab-1.json")},
    "bids": {
        "sub-1/ses-1/eeg/sub-1_ses-1_task-sleep_eeg.set": (
            "sub-1",
            "sub-1/ses-1/eeg/sub-1_ses-1_task-sleep_events.tsv",
            "sub-1/ses-1/eeg/sub-1_ses-1_task-sleep_acq-scoring_events.tsv",
        ),
        "sub-1/ses-2/eeg/sub-1_ses-2_acq-headband_eeg.edf": ("sub-1",),
        "sub-1/ses-2/eeg/sub-1_ses-2_acq-psg_eeg.edf": (
            "sub-1",
            "sub-1/ses-2/eeg/sub-1_ses-2_acq-psg_events.tsv",
        ),
    },
}

PAIRS = [
    {"night1.edf": ("night1", "night1.txt"), "night10.EDF": ("night10", "night10.edf.XML")},
    {"Anna_PSG.edf": ("anna", "Anna_Hypnogram.edf"), "Bo.bdf": ("Bo", "bo hypno 30s.csv")},
    {"edf/a.edf": ("a", "scoring/a.xml"), "edf/b.edf": ("b", "scoring/b_stages_final.txt")},
    {
        "Ida.edf": ("Ida",),
        "Ida_night2.edf": ("Ida", "Ida_night2_scorer1.txt", "Ida_night2_scorer2.txt"),
        "Ida_2021-03-04.edf": ("Ida",),
    },
    {"P1/psg.edf": ("P1", "P1/hypnogram.txt"), "P2/psg.edf": ("P2",)},
    {"P1/20210304.edf": ("P1", "P1/Sleep profile.txt"), "P2/x.edf": ("P2",)},
    {"drug/sub-01.edf": ("sub-01",), "sham/sub-01.edf": ("sub-01", "sham/sub-01.txt")},
    {"visit1/007.edf": ("007",), "visit2/007.edf": ("007",)},
    {"Oslo/1.edf": ("Oslo_1", "hyp/Oslo/1.txt"), "Rome/1.edf": ("Rome_1", "hyp/Rome/1.txt")},
    {"eeg1.edf": ("1", "eeg1.txt"), "psg1.edf": ("1",)},
    {"a_mne_raw.fif": ("a-mne", "a_hypno_30s.txt")},
    {"ucddb002.rec": ("ucddb002", "ucddb002_stage.txt")},
    {f"{name}.edf": (name, f"{name}.{name}") for name in ("vis", "rml", "json")},
    {"a.edf": ("a", "a.hypno"), "b.edf": ("b", "b_scores.xml")},
    {"Zoe\u0308 /n1.edf": ("ZOË",), "ZOË/n2.edf": ("ZOË",), "Zo\u200bë/n3.edf": ("ZOË",)},
]


@pytest.mark.parametrize(("layout", "nights"), [*CASES.items(), *(("pairs", n) for n in PAIRS)])
def test_a_layout_is_detected_with_its_pairs_and_people(tmp_path, layout, nights):
    names = [name for file, (_, *scorings) in nights.items() for name in (file, *scorings)]
    assert found(tmp_path, [*names, "README.txt", "._a.edf"]) == (layout, nights)
    assert found(tmp_path, [], layout) == (layout, nights)


@pytest.mark.parametrize("stray", ["p1/a_2.txt", "p1/a_notes.txt", "p3/a.txt"])
def test_another_nights_scoring_is_never_taken(tmp_path, stray):
    assert found(tmp_path, ["p1/a.edf", stray])[1] == {"p1/a.edf": ("a",)}


@pytest.mark.parametrize(
    "names",
    [
        ["a.edf", "a_night2_hypnogram.txt"],
        ["a_nap.edf", "a_night_stages.txt"],
        ["a_nap.edf", "a_night.edf", "a_stages.txt"],
    ],
)
def test_a_scoring_that_fits_no_recording_is_named(tmp_path, names):
    with pytest.warns(SleepjaxWarning, match=f"no recording like {names[-1]}"):
        _, nights = found(tmp_path, names)
    assert not any(scorings for _, *scorings in nights.values())


def test_files_of_events_and_sidecars_are_no_nights_and_no_scorings(tmp_path):
    write_edf(tmp_path / "01-02-0001 Spindles_E1.edf", {}, stages=pages("W"))
    write_text(tmp_path / "01-02-0001 PSG.json", '{"SamplingFrequency": 256}')
    expected = ("mass", {"01-02-0001 PSG.edf": ("01-02-0001",)})
    assert found(tmp_path, ["01-02-0001 PSG.edf"]) == expected


def test_a_mixed_folder_loses_no_night(tmp_path):
    with pytest.warns(SleepjaxWarning, match="mixes layouts"):
        layout, nights = found(tmp_path, ["SN001.edf", "SN001.xml", "a.edf"])
    assert (layout, nights) == ("hmc+pairs", {"SN001.edf": ("SN001", "SN001.xml"), "a.edf": ("a",)})


def test_an_empty_folder_lists_what_was_looked_for(tmp_path):
    with pytest.raises(InputError, match="sleep-edf: SC4001E0-PSG"):
        find_nights(tmp_path)


def test_every_real_sleep_edf_name_pairs(shared, tmp_path):
    names = (shared / "formats/sleep-edf/SHA1SUMS").read_text().split()[1::2]
    _, nights = found(tmp_path, names)
    for study, counts in (("SC", (153, 78)), ("ST", (44, 22))):
        pairs = [night for name, night in nights.items() if name.startswith(study)]
        assert (len(pairs), len({person for person, _ in pairs})) == counts


def test_the_person_in_a_real_bids_set_is_its_pid(shared, tmp_path):
    table = (shared / "formats/bids/ds005555/participants.tsv").read_bytes()
    (tmp_path / "participants.tsv").write_bytes(table)
    names = [f"sub-{i}/eeg/sub-{i}_task-Sleep_acq-psg_eeg.edf" for i in (1, 2)]
    _, nights = found(tmp_path, [*names, "sourcedata/sub-1/raw.edf"])
    assert nights == dict.fromkeys(names, ("pid-89",))


def test_samples_in_text_are_recordings_and_scorings_in_text_are_not(tmp_path):
    rows = [f"{i / 100},{value:.1f}" for i, value in enumerate(noise(4, 100))]
    write_text(tmp_path / "a.csv", "\n".join(["time,AF7", *rows]))
    write_text(tmp_path / "a_hypno.txt", "0\n1\n" * 400)
    write_text(tmp_path / "a_hypno_description.txt", "time 1.0\nWake 0\n")
    write_text(tmp_path / "b.csv", "".join(["time,C3\n", *(f"{i},{i % 5}\n" for i in range(800))]))
    write_text(tmp_path / "c.csv", "\n".join(["onset,confidence", *rows]))
    write_text(tmp_path / "d.csv", "\n".join(["epoch,C3_std", *rows]))
    write_text(tmp_path / "e.csv", "\n".join(["file,age,eeg_id", *(f"a.edf,{r}" for r in rows)]))
    assert found(tmp_path, []) == ("pairs", {"a.csv": ("a", "a_hypno.txt")})
    assert find_nights(tmp_path / "a.csv")[0] == "pairs"
