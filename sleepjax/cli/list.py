"""``sleepjax list``: the names that other commands take."""

from json import dumps


def list(*, json: bool = False) -> None:
    """Name the networks, methods, layouts, stage codes and preprocessing presets.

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

    names = {
        "networks": [*NETWORKS],
        "methods": [*METHODS],
        "layouts": [*LAYOUTS],
        "codes": [*CODES],
        "preprocess": [*PRESETS],
    }
    if json:
        print(dumps(names, indent=1))
        return
    uses = {"generalize": "train", "adapt": "train --target", "personalize": "adapt, --adapt"}
    for kind, members in names.items():
        if kind != "methods":
            print(f"{kind}\n  {' '.join(members)}")
            continue
        for family, use in uses.items():
            own = (name for name in members if METHODS[name].family == family)
            print(f"methods that {family} ({use})\n  {' '.join(own)}")
