"""``sleepjax demo``: the whole story, on simulated nights."""

import os
import shutil
import sys
from pathlib import Path

_MARK, _NOTICE = (
    "SIMULATED.txt",
    "sleepjax demo wrote this folder. All its signals are simulated.\n",
)
_PARTS = ("lab", "headband", "run", "results")
_SFREQ, _PEOPLE, _NEW_PEOPLE = 50, 8, 3


def demo(
    *,
    out: Path = Path("demo-output"),
    steps: int = 300,
    epochs: int = 480,
    overwrite: bool = False,
    no_browser: bool = False,
) -> None:
    """Train MSMS, watch its score drop on another device, adapt it, and stage a night.

    All the signals are simulated, so the scores say nothing about real sleep.

    Parameters
    ----------
    out
        A new or empty folder.
    steps
        Training steps in each phase.
    epochs
        Length of each night, in epochs of 30 s.
    overwrite
        Replace an earlier demo in OUT.
    no_browser
        Do not open the report.
    """
    from sleepjax.core.errors import require
    from sleepjax.core.files import local_folder

    require(steps > 0 and epochs >= 6, "The demo needs at least 1 step and 6 epochs.")
    _claim(local_folder(out), overwrite)
    import sleepjax as sj
    from sleepjax.data.simulate import simulate_cohort

    print("All signals here are SIMULATED. The scores say nothing about real sleep.\n")
    print(f"1. Simulating {_PEOPLE} people in a lab, and {_NEW_PEOPLE} others with a headband.")
    stores, files = {}, []
    for device, people, first in (("lab", _PEOPLE, 0), ("headband", _NEW_PEOPLE, _PEOPLE)):
        nights = out / device / "nights"
        files = simulate_cohort(
            nights, n_people=people, n_epochs=epochs, device=device, first_person=first
        )
        stores[device] = sj.prepare(nights, out / device / "store", sfreq=_SFREQ, progress=False)

    print("2. Training MSMS on the lab's nights.", flush=True)
    options = {"validation": 2}
    run = sj.train(stores["lab"], method="msms", steps=steps, config=options, out=out / "run")
    print(f"   Lab, people it has not seen:    macro-F1 {run.metrics['macro_f1']:.3f}")

    print("3. Trying it on the headband, then adapting to each sleeper without labels.", flush=True)
    for adapt, label in ((None, "as it is:"), ("auto", "adapted:")):
        score = sj.evaluate(run.model, stores["headband"], adapt=adapt)["macro_f1"]
        print(f"   Headband, {label:<22}macro-F1 {score:.3f}", flush=True)

    print("4. Staging one headband night.")
    scoring = files[0].with_name(files[0].name.replace("0-PSG", "P-Hypnogram"))
    stager = sj.Stager.load(out / "run" / "model").adapt(files[0])
    night, results = stager.predict(files[0], scoring=scoring), out / "results"
    results.mkdir()
    night.save(results / "night.csv")
    night.save(results / "night.html")
    night.plot().savefig(results / "night.png", dpi=120)
    print(f"   {night.details['Adaptation']}\n")
    print(f"The night's report:  {results / 'night.html'}")
    print(f"Its hypnodensity:    {results / 'night.png'}")
    print(f"The training report: {out / 'run' / 'report.html'}")
    if not no_browser:
        _show(results / "night.html")


def _claim(out: Path, overwrite: bool) -> None:
    from sleepjax.core.errors import require
    from sleepjax.core.files import is_empty

    if not is_empty(out):
        require((out / _MARK).exists(), f"{out} holds other files. Give --out a new folder.")
        require(overwrite, f"{out} holds an earlier demo. Give another --out, or --overwrite.")
        for part in filter(Path.exists, (out / name for name in _PARTS)):
            shutil.rmtree(part)
    out.mkdir(parents=True, exist_ok=True)
    (out / _MARK).write_text(_NOTICE, encoding="utf-8")


def _show(page: Path) -> None:
    """Open a page if somebody is there to see it; a text browser would take over the terminal."""
    desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    if desktop and sys.stdout.isatty():
        import webbrowser

        webbrowser.open(page.resolve().as_uri())
