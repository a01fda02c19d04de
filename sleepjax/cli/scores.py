"""Scores as text, for the commands that print them."""

from collections.abc import Mapping
from typing import Any


def describe_scores(metrics: Mapping[str, Any], whose: str) -> str:
    """A few lines on what ``metrics.json`` holds."""
    if not metrics["n_epochs"]:
        return "There are no scored epochs, and so no scores."
    people, note = len(metrics["per_subject"]), "; simulated signals" * metrics["simulated"]
    stages = "  ".join(f"{name} {f1:.3f}" for name, f1 in metrics["per_stage_f1"].items())
    cohorts = metrics.get("cohorts") or {}
    width = max(map(len, cohorts), default=0)
    each = "".join(f"\n  {name:{width}}  {_brief(own)}" for name, own in cohorts.items())
    return (
        f"Scored on {whose} ({people} {'person' if people == 1 else 'people'}, "
        f"{metrics['n_epochs']:,} epochs{note})\n"
        f"accuracy {metrics['accuracy']:.3f}  macro-F1 {metrics['macro_f1']:.3f}  "
        f"kappa {metrics['kappa']:.3f}  calibration error {metrics['ece']:.3f}\n"
        f"F1: {stages}{each}"
    )


def _brief(scores: Mapping[str, Any]) -> str:
    if not scores["n_epochs"]:
        return "no scored epochs"
    line = (
        "accuracy {accuracy:.3f}  macro-F1 {macro_f1:.3f}  kappa {kappa:.3f}  {n_epochs:,} epochs"
    )
    return line.format(**scores)


def describe_finetuning(comparison: Mapping[str, Any]) -> str:
    """Each person's macro-F1 before and after, and what that comes to."""
    rows = [*comparison["per_subject"].items(), ("Pooled", comparison)]
    width = max(len("Macro-F1"), *(len(name) for name, _ in rows))
    lines = [f"{'Macro-F1':{width}}  before  after  change"]
    for name, scores in rows:
        before, after = (scores[when]["macro_f1"] for when in ("before", "after"))
        lines.append(f"{name:{width}}  {before:6.3f}  {after:5.3f}  {after - before:+6.3f}")
    return "\n".join([*lines, "", comparison["sentence"], *comparison["warnings"]])
