"""Writers of each scoring format, after the makers' layouts and independent of the readers."""

import io
import json
from datetime import datetime, timedelta
from itertools import groupby

import edfio
import numpy as np

START = datetime(2019, 3, 14, 23, 55)
"""Shortly before midnight, so that clock times wrap."""
NAMES = ("W", "N1", "N2", "N3", "R")
NSRR = ("Wake|0", "Stage 1 sleep|1", "Stage 2 sleep|2", "Stage 3 sleep|3", "REM sleep|5")


def night(seed, n_runs=12):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.integers(0, 5, n_runs), rng.integers(1, 7, n_runs)).tolist()


def runs(stages, page=30):
    onset = 0
    for stage, epochs in groupby(stages):
        duration = page * len(list(epochs))
        yield onset, duration, stage
        onset += duration


def clock(epoch, form="%H:%M:%S"):
    return f"{START + timedelta(seconds=30 * epoch):{form}}"


def lines(*parts):
    return "".join(f"{line}\n" for line in parts).encode()


def edf_of(annotations, signals=(), start=START):
    file = io.BytesIO()
    edfio.Edf(
        list(signals),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(*annotation) for annotation in annotations],
    ).write(file)
    return file.getvalue()


def edf(stages):
    scored = [(on, length, f"Sleep stage {'W123R'[s]}") for on, length, s in runs(stages)]
    return edf_of([*scored, (33.4, 0, "Lights off@@EEG F4-A1")])


def nsrr(stages):
    def event(kind, concept, onset, duration, more=""):
        return (
            f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
            f"<Start>{onset:.1f}</Start><Duration>{duration:.1f}</Duration>{more}</ScoredEvent>"
        )

    return lines(
        '<?xml version="1.0" encoding="UTF-8" standalone="no"?>',
        "<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>",
        event("", "Recording Start Time", 0, 9000, "<ClockTime>00.00.00 23.55.00</ClockTime>"),
        event("Respiratory|Respiratory", "Hypopnea|Hypopnea", 31.5, 12.2),
        *(event("Stages|Stages", NSRR[s], onset, length) for onset, length, s in runs(stages)),
        "</ScoredEvents></PSGAnnotation>",
    )


def profusion(stages):
    return lines(
        "<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>",
        *(f"<SleepStage>{'01245'[s]}</SleepStage>" for s in stages),
        "</SleepStages></CMPStudyConfig>",
    )


def bids(stages):
    rows = (f"{30 * i}.0\t30.0\t{NAMES[s]}\t{3000 * i}" for i, s in enumerate(stages))
    return lines("onset\tduration\ttrial_type\tsample", "1.7\tn/a\tLights Off\t170", *rows)


def noxturnal(stages):
    form, names = "%d/%m/%Y %H:%M:%S", ("Éveil", "N1", "N2", "N3", "REM")
    rows = [f"{clock(i, form)},{clock(i + 1, form)},{names[s]},30," for i, s in enumerate(stages)]
    rows.insert(1, f"{clock(0.2, form)},{clock(0.4, form)},Micro-éveil,6,")
    table = lines("Heure de début,Heure de fin,Événement,Durée,", "[],[],[],[s],", *rows)
    return table.decode().encode("utf-16")


def remlogic(stages):
    names = [f"SLEEP-{name}" for name in ("S0", "S1", "S2", "S4", "REM")]
    rows = [f"{NAMES[s]}\tLeft\t{clock(i)}\t{names[s]}\t30\tROC-LOC" for i, s in enumerate(stages)]
    rows.insert(1, f"W\tLeft\t{clock(0.3)}\tMCAP-A3\t13\tEEG-C4-A1")
    return lines(
        "RemLogic Event Export\nPatient:\tN 1\nRecording Date:\t14/03/2019\n\nEvents Included:",
        *names,
        "\nSleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation",
        *rows,
    )


def domino(stages):
    names = ("Wake", "N1", "N2", "N4", "Rem")
    return lines(
        "Signal ID: SchlafProfil\\profil\nStart Time: 14.03.2019 23:55:00\nUnit: ",
        "Signal Type: Discret\nEvents list: N4,N3,N2,N1,Rem,Wake,Movement\nRate: 30 s\n",
        *(f"{clock(i)},000; {names[s]}" for i, s in enumerate(stages)),
    )


def hmc(stages):
    form = "%d.%m.%y, %H.%M.%S"
    rows = [
        f"{clock(i, form)}, {30 * i}, 30, Sleep stage {NAMES[s]}, " for i, s in enumerate(stages)
    ]
    rows.insert(1, f"{clock(0.4, form)}, 12.43, 0, Lights off, EEG F4-A1")
    return lines("Date, Time, Recording onset, Duration, Annotation, Linked channel", *rows)


def luna(stages):
    rows = (f"{NAMES[s]}\t.\t.\t{on}.00\t{on + length}.00\t." for on, length, s in runs(stages))
    return lines("# W", "class\tinstance\tchannel\tstart\tstop\tmeta", *rows)


def dreem(stages):
    return json.dumps(stages, indent=2).encode()


def dreem_hdf5(stages):
    import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file["hypnogram"] = stages
    return content.getvalue()


def workbook_of(*sheets):
    import openpyxl

    book, content = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def isruc_workbook(stages):
    rows = ([i + 1, NAMES[s], 95, 60 + s, "AR" * (i % 3 == 0), "B"] for i, s in enumerate(stages))
    return workbook_of([["Epoch", "Stage", "SpO2", "HR", "Events", "BPOS"], *rows])


def isruc(stages):
    return lines(*("01235"[s] for s in stages), "")


def names(stages):
    return lines(*(NAMES[s] for s in stages))


def own(stages):
    rows = (f"{30 * i},30,{(*NAMES[:4], 'REM')[s]}{',0.2' * 6}," for i, s in enumerate(stages))
    return lines("onset,duration,stage,p_W,p_N1,p_N2,p_N3,p_REM,confidence,flag", *rows)


def epochs(stages):
    rows = (f"{i + 1},{clock(i)},{NAMES[s]}" for i, s in enumerate(stages))
    return lines("Epoch,Start Time,Sleep Stage", *rows)


FORMATS = {
    "night.edf": edf,
    "night-nsrr.xml": nsrr,
    "night-profusion.xml": profusion,
    "sub-1_events.tsv": bids,
    "noxturnal.csv": noxturnal,
    "remlogic.txt": remlogic,
    "domino.txt": domino,
    "hmc.txt": hmc,
    "luna.annot": luna,
    "dreem.json": dreem,
    "dreem.h5": dreem_hdf5,
    "isruc.xlsx": isruc_workbook,
    "isruc.txt": isruc,
    "names.txt": names,
    "own.csv": own,
    "epochs.csv": epochs,
}
TEXT_FORMATS = [name for name in FORMATS if not name.endswith((".edf", ".h5", ".xlsx"))]
