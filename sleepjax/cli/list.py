"""``sleepjax list``: the names that other commands take."""

from json import dumps


def list(*, json: bool = False) -> None:
    """Name the models, networks, methods, layouts, stage codes and preprocessing presets.

    Parameters
    ----------
    json
        Print JSON.
    """
    from sleepjax.data.preprocess import PRESETS
    from sleepjax.io.layouts.find import LAYOUTS
    from sleepjax.io.scoring.codes import CODES
    from sleepjax.methods.catalog import METHODS
    from sleepjax.networks.catalog import NETWORKS
    from sleepjax.pretrained import MODELS

    names = {
        "networks": [*NETWORKS],
        "methods": [*METHODS],
        "layouts": [*LAYOUTS],
        "codes": [*CODES],
        "preprocess": [*PRESETS],
    }
    if json:
        models = {
            name: {**vars(m), "weights": m.weights and m.weights._asdict()}
            for name, m in MODELS.items()
        }
        print(dumps({"models": models, **names}, indent=1))
        return
    print("models (--model, --init)")
    for name, model in MODELS.items():
        facts = (
            f"{model.parameters:,} parameters, {model.size_bytes / 1e6:.1f} MB; reads "
            f"{', '.join(model.channels)}; licence: {model.licence}",
            f"trained on {', '.join(model.cohorts)}",
            model.citation,
        )
        print("\n      ".join([f"  {name}: {model.summary}", *facts]))
    uses = {"generalize": "train", "adapt": "train --target", "personalize": "adapt, --adapt"}
    for kind, members in names.items():
        if kind != "methods":
            print(f"{kind}\n  {' '.join(members)}")
            continue
        for family, use in uses.items():
            own = (name for name in members if METHODS[name].family == family)
            print(f"methods that {family} ({use})\n  {' '.join(own)}")
