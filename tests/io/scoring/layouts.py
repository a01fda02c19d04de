"""Writers of layouts whose times are not plain onsets in 30-s epochs.

Each takes one stage for each page. ``LAYOUTS`` gives a file's name, its writer, the seconds in a
page, and the options that it needs.
"""

import json
from datetime import UTC, timedelta, timezone

import numpy as np

from tests.io.scoring.formats import NAMES, START, lines, runs

VISBRAIN = ("Wake", "N1", "N2", "N3", "REM")


def night(seed, n_runs=12):
    """Bouts of 1 to 12 pages, each of another stage than the one before."""
    rng = np.random.default_rng(seed)
    stages = np.cumsum(rng.integers(1, 5, n_runs)) % 5
    return np.repeat([0, 4, 2, *(stages + 2) % 5], [7, 1, 3, *rng.integers(1, 13, n_runs)]).tolist()


def ends(stages, early=0):
    return [f"{VISBRAIN[s]}\t{onset + length - early}" for onset, length, s in runs(stages)]


def bouts(header, row):
    """``row`` for each bout, with its number ``n``, seconds ``s``, minutes ``m`` and end ``e``."""

    def write(stages):
        rows = (
            row.format(x=NAMES[x], c="01235"[x], n=n, s=s, m=s / 60, k=s // 30, e=onset + s)
            for n, (onset, s, x) in enumerate(runs(stages), 1)
        )
        return lines(*[header] * bool(header), *rows)

    return write


def pages(header, row, repeat=1, step=30, symbols=NAMES):
    """``row`` ``repeat`` times for each page, with its number ``n`` and onset ``t``."""

    def write(stages):
        unix = int(START.replace(tzinfo=UTC).timestamp())
        rows = (
            row.format(
                x=symbols[x],
                n=i + 1,
                t=i * step,
                e=(i + 1) * step,
                flag=int(i % 7 == 3),
                unix=unix + i * step,
                day=25569 + (unix + i * step) / 86400,
                fraction=(unix + i * step) / 86400 % 1,
            )
            for i, x in enumerate(np.repeat(stages, repeat))
        )
        return lines(*[header] * bool(header), *rows)

    return write


def offsets(before, after):
    """Bouts in ISO times, whose offset changes within the first."""

    def iso(seconds):
        zone = timezone(timedelta(hours=before if seconds < 100 else after))
        return (START.replace(tzinfo=UTC) + timedelta(seconds=seconds)).astimezone(zone).isoformat()

    return lambda stages: lines(
        "start,end,stage", *(f"{iso(t)},{iso(t + s)},{NAMES[x]}" for t, s, x in runs(stages))
    )


def wonambi(*raters):
    names = ("Wake", "NREM1", "NREM2", "NREM3", "REM", "Unknown")
    parts = [f"<annotations><dataset><start_time>{START.isoformat()}</start_time></dataset>"]
    for number, stages in enumerate(raters):
        epochs = (
            f"<epoch><epoch_start>{30 * i}</epoch_start><epoch_end>{30 * i + 30}</epoch_end>"
            f"<stage>{names[s]}</stage><quality>Good</quality></epoch>"
            for i, s in enumerate(stages)
        )
        parts += [f'<rater name="R{number}"><stages>', *epochs, "</stages></rater>"]
    return lines(*parts, "</annotations>")


def alice(stages, scorer="UserStaging"):
    names = ("Wake", "NonREM1", "NonREM2", "NonREM3", "REM")
    return lines(
        '<PatientStudy xmlns="urn:study"><Acquisition><Sessions><Session>',
        f"<RecordingStart>{START.isoformat()}</RecordingStart>",
        f"<Duration>{30 * len(stages)}</Duration></Session></Sessions></Acquisition>",
        f"<ScoringData><StagingData><{scorer}><NeuroAdultAASMStaging>",
        *(f'<Stage Type="{names[s]}" Start="{onset}" />' for onset, _, s in runs(stages)),
        f"</NeuroAdultAASMStaging></{scorer}></StagingData></ScoringData></PatientStudy>",
    )


def scoringhero(stages):
    epochs = [
        {"epoch": i + 1, "start": 30 * i, "end": 30 * i + 30, "stage": VISBRAIN[s], "digit": 1 - s}
        for i, s in enumerate(stages)
    ]
    return json.dumps([epochs, [{"start": 3, "end": 5, "event": "Artefact"}]]).encode()


def zurich(stages):
    """Some pages that repeat the one before are left out, and a last such page is ``e``."""
    rows = ["0"]
    for i, s in enumerate(stages):
        repeats, last = i > 0 and s == stages[i - 1], i == len(stages) - 1
        if last or not repeats or i % 5 != 4:
            rows.append(f"{i + 1} {'e' if last and repeats else '0123r'[s]}{' moved' * (i == 2)}")
    return lines(*rows)


ISRUC = {"codes": "isruc"}
LAYOUTS = {
    "visbrain.hypno": (lambda s: lines(f"*Duration_sec {30 * len(s)}", *ends(s)), 30, {}),
    "visbrain.txt": (lambda s: lines("*Scorer\tAB", "*Datafile\ta b.edf", *ends(s)), 30, {}),
    "bare_ends.txt": (lambda s: lines(*ends(s, 1 / 256)), 30, {"times": "ends"}),
    "epoch_ends.csv": (pages("time,stage", "{e},{x}"), 30, {"times": "ends"}),
    "numbered_ends.csv": (bouts("Bout,Stage,End (s)", "{n},{x},{e}"), 30, {}),
    "dreams.txt": (pages("[Hypnogram]", "{x}", 6, symbols="53204"), 30, {}),
    "dreams_aasm.txt": (pages("[HypnogramAASM]", "{x}", 4, symbols="53214"), 20, {}),
    "comment.txt": (pages("# Scored in 10-second pages", "{x}"), 10, {}),
    "key.txt": (pages("START=23:55:00\nEPOCH=20", "{x}", symbols="01235"), 20, ISRUC),
    "heading.csv": (pages("Epoch;Stage (15 s epochs)", "{n};{x}"), 15, {}),
    "minute.csv": (pages("# epoch length: 1 min\nepoch,stage", "{n},{x}"), 60, {}),
    "seconds.txt": (pages("", "{x}", 30), 30, {"epoch_length_s": 1}),
    "steps.csv": (pages("time,stage", "{t},{x}", 15, step=2), 30, {}),
    "minutes.csv": (bouts("Stage,Minutes", "{x},{m}"), 30, {}),
    "units.csv": (bouts("nr,stage,length", "{n},{x},{m} min"), 30, {}),
    "time_at_end.csv": (bouts("Time (end),Stage", "{e},{x}"), 30, {}),
    "camel.csv": (bouts("Stage,BoutLengthMin", "{x},{m}"), 30, {}),
    "redundant.csv": (pages("epoch,stage,sec", "{n},{x},{t}"), 30, {}),
    "dauer.csv": (bouts("Dauer (Minuten);Stadium", "{m};{x}"), 30, {}),
    "counts.csv": (bouts("stage,n_epochs", "{x},{k}"), 30, {}),
    "numbered.csv": (bouts("No,Stage,Run length [min]", "{n},{x},{m}"), 30, {}),
    "lengths.txt": (bouts("", "{x}\t{s}"), 30, {}),
    "coded_lengths.txt": (bouts("", "{c}\t{s}"), 30, ISRUC),
    "flags.csv": (pages("", "{x},{flag}", symbols="01235"), 30, ISRUC),
    "autumn.csv": (offsets(1, 0), 30, {}),
    "spring.csv": (offsets(-5, -4), 30, {}),
    "unix.csv": (pages("timestamp,stage", "{unix},{x}"), 30, {}),
    "unix_ms.csv": (pages("", "{unix}000,{x}"), 30, {}),
    "serial.csv": (pages("Time,Stage", "{day:.6f},{x}"), 30, {}),
    "day_fraction.csv": (pages("Time,Stage", "{fraction:.8f},{x}"), 30, {}),
    "wonambi.xml": (wonambi, 30, {}),
    "alice.rml": (alice, 30, {}),
    "scoringhero.json": (scoringhero, 30, {}),
    "zurich.vis": (zurich, 20, {"epoch_length_s": 20}),
}
