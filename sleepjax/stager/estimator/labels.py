"""Between a user's labels, which may be anything, and a network's classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.core.stages import UNSCORED
from sleepjax.io.scoring.codes import Codes
from sleepjax.io.scoring.values import decode_stages, names_stages

_MOST_CLASSES = 127
_NO_LABEL = ("-1", "?", "unscored")


@dataclass(frozen=True, eq=False)
class Labels:
    """The sorted ``classes`` of ``y``, the network's ``names``, and each class's place in those.

    ``are_stages`` is False where the labels are not known to be sleep stages, and name themselves.
    """

    classes: np.ndarray
    names: tuple[str, ...]
    places: np.ndarray
    are_stages: bool

    @classmethod
    def of(cls, y: np.ndarray, codes: Codes) -> "Labels":
        found = np.unique(y[~_is_blank(y)])
        require(
            found.dtype.kind != "f" or (np.isfinite(found) & (found == found.round())).all(),
            "y is continuous. Give a class for each epoch, as whole numbers or names.",
        )
        scored = found[~is_unscored(found, codes)]
        classes = found if found.tolist() == [-1, 1] else scored  # As a linear classifier has them.
        require(
            1 < len(classes) <= _MOST_CLASSES,
            f"y has {len(classes)} class(es), and needs from 2 to {_MOST_CLASSES}.",
        )
        texts = [_text(label) for label in classes.tolist()]
        # Fewer numbers may as well count merged stages, and others may start from 1.
        are_ours = {"0", "4"} <= set(texts) <= set("01234")
        if codes is not None or are_ours or names_stages(texts):
            try:
                places, names = decode_stages(texts, "y", codes)
                _require_distinct(texts, places, names)
                return cls(classes, names, places, are_stages=True)
            except InputError:
                if codes is not None:
                    raise
        return cls(classes, tuple(texts), np.arange(len(classes)), are_stages=False)

    def encode(self, y: np.ndarray) -> np.ndarray:
        """Each label's place among the network's classes, or -1 if it is unscored."""
        places = dict(zip(self.classes.tolist(), self.places.tolist(), strict=True))
        rows = zip(y.tolist(), _is_blank(y), strict=True)
        return np.array([UNSCORED if no else places.get(v, UNSCORED) for v, no in rows], np.int8)

    def require_those_of(self, names: tuple[str, ...]) -> None:
        """Refuse labels that cannot be matched with an initial model's classes."""
        listed = ", ".join(map(_text, self.classes.tolist()[:8]))
        require(
            self.are_stages or self.names == names,
            f"y holds {listed}, and init has the classes {', '.join(names)}. Give one label for "
            'each, and say what they mean, as in codes={1: "W", 2: "N1", 3: "N2", 4: "N3", '
            '5: "REM"}.',
        )
        require(
            len(self.names) <= len(names),
            f"y has the classes {', '.join(self.names)}, and init has only {', '.join(names)}. "
            "Merge the labels into those, or leave out init.",
        )


def as_labels(y: Any, count: int) -> np.ndarray:
    """``y`` as an array of ``count`` labels."""
    require(y is not None, "SleepClassifier requires y to be passed, but the target y is None.")
    array = np.asarray(y)
    array = array[:, 0] if array.shape[1:] == (1,) else array
    require(
        array.shape == (count,),
        f"X has {count} epochs, and y has shape {array.shape}. Give one label for each epoch.",
    )
    return array


def is_unscored(y: np.ndarray, codes: Codes) -> np.ndarray:
    """Whether each label says that its epoch has no stage, as -1, NaN and ``"?"`` do."""
    blank = _is_blank(y)
    found, rows = np.unique(y[~blank], return_inverse=True)
    texts = [_text(label) for label in found.tolist()]
    none = np.isin(texts, _NO_LABEL)
    others = [text for text in texts if text not in _NO_LABEL]
    # Words such as "A", for an artefact, mean that only among the names of stages.
    if others and (codes is not None or names_stages(others)):
        none[~none] = [decode_stages([text], "y", codes)[0][0] == UNSCORED for text in others]
    blank[~blank] = none[rows]
    return blank


def _is_blank(y: np.ndarray) -> np.ndarray:
    return np.array([v is None or repr(v) in ("nan", "<NA>") for v in y.tolist()], bool)


def _text(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _require_distinct(texts: list[str], places: np.ndarray, names: tuple[str, ...]) -> None:
    for place, name in enumerate(names):
        same = [text for text, own in zip(texts, places, strict=True) if own == place]
        require(not same[1:], f"{' and '.join(same)} in y are all {name}. Give them one label.")
