"""A store whose stages are merged into four, three or two classes."""

import dataclasses
import hashlib
from pathlib import Path

import numpy as np

from sleepjax.core.stages import Classes, stage_merger
from sleepjax.data.store import Store

__all__ = ["merge_stages"]

_DISTRIBUTIONS = ("soft", "mixture")


def merge_stages(store: Store | str | Path, classes: Classes) -> Store:
    """Merge a store's stages, to train or score as studies of wearables do.

    Parameters
    ----------
    store : Store or path
        A prepared cohort, labelled or not. Its folder is not changed.
    classes : {5, 4, 3, 2}, sequence of str or None
        4 is W, Light (N1 and N2), Deep (N3) and REM; 3 is W, NREM and REM; 2 is W and Sleep.
        The names of those classes will do too. None changes nothing.

    Returns
    -------
    Store
        With merged labels, summed soft labels and another fingerprint. It shares the signals
        of ``store``, and is ``store`` itself if that has these classes already.
    """
    store = Store.open(store)
    merger = stage_merger(store.spec.class_names, classes, store.name)
    if merger.names == store.spec.class_names:
        return store
    summed = {
        name: merger.probabilities(array).astype(np.float32)
        for name, array in store.annotations.items()
        if name in _DISTRIBUTIONS
    }
    return dataclasses.replace(
        store,
        spec=dataclasses.replace(store.spec, class_names=merger.names),
        y=None if store.y is None else merger.labels(store.y),
        annotations={**store.annotations, **summed},
        digest=hashlib.sha256(repr((store.digest, merger.names)).encode()).hexdigest(),
    )
