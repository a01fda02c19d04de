"""Scores as text, for the commands that print them."""

from collections.abc import Mapping
from typing import Any


def describe_scores(metrics: Mapping[str, Any], whose: str) -> str:
    """A few lines on what ``metrics.json`` holds."""
    if not metrics["n_epochs"]:
        return "There are no scored epochs, and so no scores."
    people, note = len(metrics["per_subject"]), "; simulated signals" * metrics["simulated"]
    stages = "  ".join(f"{name} {f1:.3f}" for name, f1 in metrics["per_stage_f1"].items())
    return (
        f"Scored on {whose} ({people} {'person' if people == 1 else 'people'}, "
        f"{metrics['n_epochs']:,} epochs{note})\n"
        f"accuracy {metrics['accuracy']:.3f}  macro-F1 {metrics['macro_f1']:.3f}  "
        f"kappa {metrics['kappa']:.3f}  calibration error {metrics['ece']:.3f}\n"
        f"F1: {stages}"
    )
