"""The six steps, at the papers' batches."""

from typing import NamedTuple


class Step(NamedTuple):
    title: str
    method: str
    network: str
    phase: str


STEPS = {
    "msms": Step("MSMS contrastive, 1,024 epochs × 2 views", "msms", "sleepyco", "contrastive"),
    "sequence": Step("SleePyCo sequence, 64 × 10 epochs", "msms", "sleepyco", "sequence"),
    "adast": Step("ADAST, 128 + 128 epochs", "adast", "adast", "round-2"),
    "ada-pseudo": Step("ada-pseudo, (32 + 32) × 10 epochs", "ada-pseudo", "seqsleepnet", "adapt"),
    "teacher": Step("SF-UIDA teacher, 32 × 20 epochs", "sf-uida", "tinysleepnet", "pseudo-labels"),
    "cpc": Step("CPC, 16 × 16 epochs", "cpc", "hypnodensity", "predictive"),
}
