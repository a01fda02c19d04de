"""Training on real nights with each platform's forms of the layers, all on this machine."""

from pathlib import Path

from experiments.common.tables import RESULTS, Cell, Table

_RUNS = ("cpu", "float32"), ("tpu", "float32"), ("gpu", "float32"), ("tpu", "bfloat16")


def forms(store: Path, work: Path = Path("runs/forms"), out: Path = RESULTS) -> None:
    """Train MSMS on the first of four folds with each platform's forms, and score it.

    Parameters
    ----------
    store
        A scored store of waveforms.
    work
        Holds the runs. The same command resumes.
    """
    # Not at the top, since the other command runs where the compilers are and must not load JAX.
    from sleepjax import train
    from sleepjax.networks.layers.platform import tuned_for

    rows: list[list[Cell]] = []
    for platform, precision in _RUNS:
        with tuned_for(platform):
            folder = work / f"{platform}-{precision}"
            scores = train(store, folds=4, fold=0, precision=precision, out=folder).metrics
        rows.append([platform.upper(), precision, scores["macro_f1"], scores["kappa"]])
    columns = ["Layers for", "Precision", "Macro-F1", "Kappa"]
    Table(name="accelerators-forms", columns=columns, rows=rows).save(out)
