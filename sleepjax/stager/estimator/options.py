"""From a classifier's parameters to the arguments under which ``train`` makes one model."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from sleepjax.core.errors import require
from sleepjax.data.folds import Fold
from sleepjax.data.store import Store
from sleepjax.methods.catalog import METHODS
from sleepjax.training.options import read_options


def train_options(parameters: Mapping[str, Any], store: Store) -> dict[str, Any]:
    from sklearn.utils import check_random_state

    options = {key: parameters[key] for key in ("network", "preset", "config", "init", "steps")}
    saved, seed = read_options(options["config"]), parameters["random_state"]
    for key in ("folds", "split", "classes", "seed"):
        require(
            getattr(saved, key) in (None, ()),
            f"config sets {key}. Leave it out: cv, y and random_state decide those here.",
        )
    seed = seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31 - 1)
    method = parameters["method"] or saved.method_name or ("finetune" if options["init"] else "erm")
    name = read_options(None, method=method).method_name
    family = getattr(METHODS.get(name or "", method), "family", "generalize")
    require(family != "personalize", f"{name} adapts a model at test time. Give it as adapt.")
    if family == "adapt":
        require(name == "finetune", f"{name} needs a second cohort. Use sleepjax.train.")
        require(options["init"], 'finetune needs a model to start from, such as init="default".')
        # Left to itself, fine-tuning would be cross-validated inside each fold.
        options["split"] = [Fold(train=store.subjects)]
    return options | {"method": method, "seed": int(seed)}
