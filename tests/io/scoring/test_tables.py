"""Lists and tables as labs and their programs write them."""

import json

import pytest

from sleepjax.core.errors import InputError, SleepjaxWarning

NIGHT = "W W N1 N2 N2 N3 REM"


def table(header, row, labels=NIGHT):
    """``row`` for each epoch, with its number ``n``, seconds ``s`` and ``e``, and clock ``t``."""
    times = ("23:58:30", "23:59:00", "23:59:30", "00:00:00", "00:00:30", "00:01:00", "00:01:30")
    rows = (
        row.format(i=i, n=i + 1, s=30 * i, e=30 * i + 30, ms=30_000 * i, m=i / 2, t=times[i], x=x)
        for i, x in enumerate(labels.replace("_", "\0").split())
    )
    return "\n".join([header, *rows]).replace("\0", " ").lstrip("\n")


SAME_NIGHT = {
    "r&k digits": "W\nW\n1\n2\n2\n4\nR",
    "lower case": "wake\nwake\nn1\nn2\nn2\nsws\nrem",
    "german": "Wach\nWach\nStadium 1\nStadium 2\nStadium 2\nStadium 3\nREM",
    "alice": "Wake\nWake\nNonREM1\nNonREM2\nNonREM2\nNonREM3\nREM",
    "natus": table("", "Sleep_stage_{x}"),
    "one line": NIGHT,
    "one line with commas": NIGHT.replace(" ", ","),
    "python list": str(NIGHT.split()),
    "json names": json.dumps(NIGHT.split()),
    "json under a key": json.dumps({"id": 7, "stages": NIGHT.split()}),
    "json records": "[" + table("", '{{"onset": {s}, "stage": "{x}"}},')[:-1] + "]",
    "title": table("Night 1, scored by AB\n", "{x}"),
    "details above a list": table("Name,AB\nStart,22:30:00\nEpoch length,30", "{x}"),
    "domino with a title and commas": table(
        "2019 study\nStart Time: 14.03.2019 23:58:30\nRate: 30 s\n", "{t}.000,{x}"
    ),
    "bracketed title": table("[HypnogramAASM]", "{x}"),
    "marker in a list": "Lights off\n" + table("", "{x}") + "\nLights on",
    "trailing commas": table("stage,,", "{x},,"),
    "unit and rule under the heading": table("stage\n[]\n-----", "{x}"),
    "code fence": table("```csv", "{x}") + "\n```",
    "padded cells": table("onset,stage", "{s},{x}").replace("\n", "\0\0\n"),
    "durations in epochs": "stage,length (epochs)\nWake,2\nN1,1\nN2,2\nN3,1\nREM,1",
    "pandas index": table(",stage", "{i},{x}"),
    "pandas series": table(",0", "{i},{x}"),
    "r row names": table('"","x"', '"{n}","{x}"'),
    "r write.table": table('"onset" "stage"', '"{n}" {s} "{x}"'),
    "epoch numbers": table("Epoch;Stage", "{n};{x}"),
    "epoch hash": table("Epoch #,Sleep Stage", "{n},{x}"),
    "hash heading": table("#\tStage", "{n}\t{x}"),
    "no header": table("", "{n}\t{x}"),
    "stage first": table("", "{x},{s}"),
    "u-sleep ids": "0,60,W\n60,30,N1\n90,60,N2\n150,30,N3\n180,30,REM",
    "spaces": table("onset duration stage", "{s}  30  {x}"),
    "spaces after labels": table("stage onset duration", "{x} {s} 30"),
    "start and end": table("start,end,stage", "{s},{e},{x}"),
    "milliseconds": table("onset_ms,stage", "{ms},{x}"),
    "minutes": table("Time (min),Stage", "{m},{x}"),
    "camel case": table("EpochNumber,StartTime,SleepStage", "{n},{t},{x}"),
    "camel case seconds": table("onsetSec,durationSec,sleepStage", "{s},30,{x}"),
    "decimal commas": table("onset;duration;stage", "{s},0;30,0;{x}"),
    "excel hint": table("sep=;\nonset;stage", "{s};{x}"),
    "samples beside seconds": table("sample,onset,stage", "{ms},{s},{x}"),
    "edfbrowser": table("Onset,Duration,Annotation", "+{s}.0000000,30,Sleep stage {x}"),
    "mne text": table("# MNE-Annotations\n# onset, duration, description", "{s}.0,30.0,{x}"),
    "mne csv": "onset,duration,description\n1970-01-01 00:00:00,60,W\n1970-01-01 00:01:00,30,N1\n"
    "1970-01-01 00:01:30,60,N2\n1970-01-01 00:02:30,30,N3\n1970-01-01 00:03:00,30,REM",
    "yasa events": table("epoch,onset,duration,value,description", "{i},{s},30,9,{x}"),
    "yasa with confidence": table("Epoch,Stage,Confidence", "{i},{x},0.93"),
    "name and code": table("onset,stage_code,stage", "{s},{i},{x}"),
    "wonambi": table("Wonambi v7\nclock start time,start,end,stage", "{t},{s},{e},{x}"),
    "stages cohort": table(
        "Start Time,Duration (seconds),Event",
        "{t},30.000, {x}\n{t},0.000, Snore",
        "Wake Wake Stage1 Stage2 Stage2 Stage3 REM",
    ),
    "dreem headband": table(
        "Scorer Name: AB\n\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]",
        "SLEEP-{x}\t{t}\tSLEEP-{x}\t30",
        "S0 S0 S1 S2 S2 S3 REM",
    ),
    "noxturnal with a sleep column": table(
        "Start Time,End Time,Event,Duration,Sleep\n[],[],[],[s],[]",
        "{t},,{x},30,{x}\n{t},,Arousal,4.5,{x}",
    ),
    "twelve-hour clock": "Time,Stage\n11:58:30 PM,W\n11:59:30 PM,N1\n12:00:00 AM,N2\n"
    "12:01:00 AM,N3\n12:01:30 AM,REM",
    "elapsed clock": "Time,Stage\n0:00:00,W\n0:01:00,N1\n0:01:30,N2\n0:02:30,N3\n0:03:00,R",
    "clock without header": table("", "{t} {x}"),
    "epoch and clock without header": table("", "{n}\t{t}\t{x}"),
    "changes only": "onset,stage\n0,W\n60,N1\n90,N2\n150,N3\n180,REM",
    "unsorted": "onset,duration,stage\n150,30,N3\n0,60,W\n180,30,R\n60,30,N1\n90,60,N2",
    "totals below": table("Epoch,Stage", "{n},{x}") + "\n\nTotal,7",
    "visbrain": "*Duration_sec\t210\n*Datafile\ta\nWake\t60\nN1\t90\nN2\t150\nN3\t180\nREM\t210",
    "ends only": "stage,end\nWake,60\nN1,90\nN2,150\nN3,180\nREM,210",
    "durations only": "stage,duration\nWake,60\nN1,30\nN2,60\nN3,30\nREM,30",
    "epoch ranges": "Start Epoch,End Epoch,Stage\n1,2,W\n3,3,N1\n4,5,N2\n6,6,N3\n7,7,R",
    "human beside model": table("epoch,manual,predicted", "{n},{x},N2"),
    "subject column": table("subject,night,epoch,stage", "S1,1,{n},{x}"),
    "luna epochs": table("class\tinstance\tchannel\tstart\tstop\tmeta", "{x}\t.\t.\te:{n}\t.\t."),
    "luna clock": table("class\tinstance\tchannel\tstart\tstop\tmeta", "{x}\t.\t.\t{t}\t+30\t."),
}


@pytest.mark.parametrize("layout", SAME_NIGHT)
def test_layouts_of_one_night(read, layout):
    night = read(SAME_NIGHT[layout])
    assert (" ".join(night.labels), night.offset_s, night.epoch_s) == (NIGHT, 0, 30)


DIGITS = "0 0 1 2 2 3 5"
INTEGERS = {
    "list": table("", "{x}", DIGITS),
    "savetxt": table("", "{x}.000000000000000000e+00", DIGITS),
    "decimal commas": table("", "{x},0", DIGITS),
    "one line": DIGITS,
    "header": table("hypno", "{x}", DIGITS),
    "pandas series": table(",0", "{i},{x}", DIGITS),
    "epoch numbers": table("", "{n}\t{x}", DIGITS),
    "onsets": table("", "{s} {x}", DIGITS),
    "onsets and durations": table("", "{s},30,{x}", DIGITS),
    "unknown headings": table("nr,ss", "{n},{x}", DIGITS),
    "bids value": table("onset\tduration\ttrial_type\tvalue", "{s}\t30\tstage\t{x}", DIGITS),
    "wisconsin": table("Epoch\tUser-Defined Stage\tCAST-Defined Stage", "{n}\t{x}\t0", DIGITS),
}


@pytest.mark.parametrize("layout", INTEGERS)
def test_integers_need_their_codes(read, layout):
    assert " ".join(read(INTEGERS[layout], codes="isruc").labels) == NIGHT
    with pytest.raises(InputError, match=r"--codes.*yasa.*isruc.*nsrr.*ucddb"):
        read(INTEGERS[layout])


REFUSED = {
    "": "is empty",
    "onset,duration,stage\n": "no sleep stages",
    "W\nN1\nN7\nN2": "line 3: 'N7' is no known",
    "N7\nW\nN1": "line 1: 'N7' is no known",
    table("onset,duration,event", "{s},30,{x}", "W W N1 Tief Tief N2 N2"): "line 5: 'Tief' is no",
    "stage,length\nWake,2\nN1,1\nN2,2\nN3,1\nREM,1": "in seconds",
    "W\n1\n2\n4": "bare integers",
    "onset,duration,event\n0,30,W\n30,30,Tief\n60,30,N2": "line 3: 'Tief' is no known",
    "onset,duration,stage\n0,60,W\n30,30,N2": "line 3.*overlaps",
    "onset,duration,stage\n0,30,W\n30,-30,N2": "line 3.*ends before",
    "onset,duration,stage\n0,30,W\nsoon,30,N2": "line 3: 'soon' is not a time",
    "onset,duration,stage\n0,30,W\n1e15,30,N2": "limit of 21 days",
    "onset,duration,stage\n0,1e15,W": "limit of 21 days",
    "onset,duration,stage\n0,0,30,0,W\n30,0,30,0,N2": "commas mark decimals",
    "Time,Stage\n22:30,W\n22:30,W\n22:31,N1": "lost their seconds",
    table("onset,stage", "{ms},{x}"): "Give the times in seconds",
    table("onset,stage", "{m},{x}"): "Give the times in seconds",
    table("epoch,scorer 1,scorer 2", "{n},{x},N2"): "several columns",
    table("epoch,predicted", "{n},{x}"): "no human scoring",
    "subject,stage\nS1,W\nS1,N2\nS2,W\nS2,N2": "several",
    "".join(f"{x}\n" * 30 for x in NIGHT.split() * 50): "each second",
    "Epoch,Stage\n#REF!,W\n2,N1": "line 2: '#REF!' is not a time",
    "stage\nmaybe W\nW": "line 2: 'maybe W' is no known",
}


@pytest.mark.parametrize("text", REFUSED, ids=range(len(REFUSED)))
def test_what_cannot_be_read_names_file_and_cause(read, text):
    with pytest.raises(InputError, match=f"night.txt.*{REFUSED[text]}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "W\n?\nMT\nN2",
        "Epoch,Stage\n1,W\n2,\n3,n/a\n4,N2",
        "onset,duration,event\n0,30,W\n30,30,Artefact\n90,30,N2",
        "onset,duration,event\n0,30,Wake\n30,60,UnknownStage\n90,30,Stage2",
        "note,stage\na,W\nb,\nc,\nd,N2",
        '["W", null, "", "N2"]',
        'stage\nW\n""\n""\nN2',
    ],
)
def test_unscored_epochs_keep_their_place(read, text):
    assert read(text).labels == ["W", "unscored", "unscored", "N2"]


def test_a_missing_epoch_number_is_a_gap(read):
    assert read("Epoch,Stage\n1,W\n2,W\n5,N2").stages.tolist() == [0, 0, -1, -1, 2]


def test_an_empty_line_in_a_list_is_skipped_and_reported(read):
    with pytest.warns(SleepjaxWarning, match="line 3: lines without a stage"):
        assert read("W\nW\n\nN1\nN2").stages.tolist() == [0, 0, 1, 2]
    assert read("W\n\nW\n\nN1\n\n").stages.tolist() == [0, 0, 1]


def test_a_lone_dash_under_the_heading_is_a_unit_and_is_reported(read):
    with pytest.warns(SleepjaxWarning, match="line 2: '-' was taken for a unit"):
        assert read("stage\n-\nW\nN1").labels == ["W", "N1"]
    assert read("stage\n-\nW\n-").labels == ["unscored", "W", "unscored"]


def test_a_list_may_state_its_epoch_length(read):
    text = "".join(f"{x}\n" * 6 for x in NIGHT.split() * 90)
    with pytest.warns(SleepjaxWarning, match="every 6 lines"):
        read(text)
    assert read(f"# epoch length: 5 s\n{text}").epoch_s == 5


def test_a_column_can_be_chosen(read):
    text = table("epoch,scorer 1,scorer 2", "{n},N2,{x}")
    assert " ".join(read(text, column="Scorer 2").labels) == NIGHT
    with pytest.raises(InputError, match="Choose from: epoch, scorer 1, scorer 2"):
        read(text, column="third")


def test_thousands_in_onsets(read):
    rows = "".join(f"{30 * i:,};30;{'W' if i < 35 else 'N2'}\n" for i in range(40))
    for mark in ",.' ":
        night = read("onset;duration;stage\n" + rows.replace(",", mark))
        assert night.stages.tolist() == [0] * 35 + [2] * 5


def test_a_late_first_epoch_is_placed_and_reported(read):
    with pytest.warns(SleepjaxWarning, match="starts at epoch 3"):
        assert read("Epoch,Stage\n3,W\n4,N1").stages.tolist() == [-1, -1, 0, 1]


@pytest.mark.parametrize(
    ("days", "date"),
    [
        (("01/02/2024", "02/02/2024"), "2024-02-01"),
        (("01/02/2024", "01/03/2024"), "2024-01-02"),
        (("31.12.23", "01.01.24"), "2023-12-31"),
        (("14 Mar 2019", "15 Mar 2019"), "2019-03-14"),
    ],
)
def test_day_and_month_are_told_apart_at_midnight(read, days, date):
    night = read(f"Time,Stage\n{days[0]} 23:59:30,W\n{days[1]} 00:00:00,N1")
    assert (night.labels, str(night.start)) == (["W", "N1"], f"{date} 23:59:30")
