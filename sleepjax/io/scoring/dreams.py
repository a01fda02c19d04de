"""The DREAMS databases: a title such as ``[Hypnogram]``, then one code every 5 s."""

from collections.abc import Sequence

import numpy as np

from sleepjax.core.errors import warn
from sleepjax.core.stages import Stage
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.doubts import lines_per_page

STEP_S = 5.0
_AASM = {5: Stage.W, 4: Stage.REM, 3: Stage.N1, 2: Stage.N2, 1: Stage.N3}
_TITLES = {"hypnogram": {**_AASM, 0: Stage.N3}, "hypnogramaasm": _AASM}


def legend_of(notes: Sequence[str], labels: Sequence[str], name: str, given: Legend) -> Legend:
    """The meaning of the codes if the list is from DREAMS; else nothing."""
    titles = [codes.key(note).replace(" ", "") for note in notes if note.startswith("[")]
    scheme = next((_TITLES[title] for title in titles if title in _TITLES), None)
    if scheme is None or not all(map(codes.is_number, set(labels))):
        return {}
    values = np.array([float(codes.key(label)) for label in labels])
    present = [code for code in np.unique(values).tolist() if code in scheme or code <= 0]
    own = {codes.key(code): scheme.get(code, Stage.UNSCORED) for code in present}
    if lines_per_page(values) in (1, 2, 3):
        # Pages of 20 or 30 s take 4 or 6 lines, so the title may be another program's.
        if any(given.get(code, stage) != stage for code, stage in own.items()):
            return {}
        warn(
            f"{name} has the title of a DREAMS hypnogram and was read as one, though its bouts are "
            "not whole pages of 5-s lines. If it is none, give --codes and --epoch-length."
        )
    return codes.with_declared(given, own, name)
