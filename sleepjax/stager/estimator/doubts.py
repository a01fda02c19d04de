"""Warnings of data on which a classifier would work, but not as its user thinks."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from sleepjax.core.errors import warn
from sleepjax.core.stages import EPOCH_S, UNSCORED
from sleepjax.data.order import FEWEST, REMEDY
from sleepjax.data.relative import RELATIVE_NAMES
from sleepjax.data.store import Store
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.methods.catalog import method_name
from sleepjax.methods.plan import Plan

_GIVE_GROUPS = "Pass groups, or name subject_column."


def warn_of_unknown_people(plan: Plan, store: Store) -> None:
    """Warn if a method needs the people that stretches of rows have replaced."""
    if any(s.balance == "subjects" for phase in plan.phases for s in phase.streams.values()):
        warn(
            f"{method_name(plan.method)} compares people, and fit was not told whose each epoch "
            f"is. Stretches of rows stand in for them ({len(store.subjects)}). {_GIVE_GROUPS}"
        )


def warn_of_unknown_nights(model: TrainedModel, store: Store, adapt: str, knew: bool) -> None:
    """Warn if a model needs the true nights. ``knew`` is whether ``fit`` was given them."""
    is_scaled = store.spec.is_waveform and store.spec.normalized
    if model.spec.feature_names == RELATIVE_NAMES or adapt != "none" or (is_scaled and knew):
        warn(
            "This model scales or adapts to each night, and was not told where the nights begin. "
            f"{len(store.nights)} equal stretches of rows stand in. {_GIVE_GROUPS}"
        )


def warn_of_samples(store: Store) -> None:
    """Warn of unnamed features that are as many as an epoch's samples at 10 Hz or more."""
    count = len(store.spec.feature_names)
    if count >= 10 * EPOCH_S and count % EPOCH_S <= 1:
        warn(
            f"The {count} columns of X were taken for features. If they are samples, give "
            f"sfreq={count // EPOCH_S:g}. If not, name them in a DataFrame."
        )


def warn_of_other_codes(init: TrainedModel, store: Store) -> None:
    """Warn if ``init`` would agree far better with the labels if they meant other classes."""
    assert store.y is not None
    count, scored = store.spec.n_classes, store.y != UNSCORED
    confusion = np.zeros((count, count))
    np.add.at(confusion, (store.y[scored], predict(init, store).argmax(1)[scored]), 1)
    own, best = confusion.trace(), confusion[linear_sum_assignment(confusion, True)].sum()
    if scored.sum() >= FEWEST and best - own > 0.3 * scored.sum():
        warn(
            f"init agrees with {own / scored.sum():.0%} of y, and would with "
            f"{best / scored.sum():.0%} if the labels meant other stages. Check codes. "
            'cross_val_predict(method="predict_proba") renumbers y: give it 0 to 4 for W to REM.'
        )


def likeness(store: Store) -> float:
    """The mean correlation between neighbouring epochs' descriptions; NaN if there are too few.

    It is about 0 for shuffled rows. A waveform is described by its power and that of its slope.
    """
    each, weights = [], []
    for night in store.nights:
        x = store.x[night.rows][store.has_signal(night.rows)].astype(np.float64)
        if store.spec.is_waveform:
            x = np.log(np.c_[x.var(1), np.diff(x, axis=1).var(1)] + 1e-12)
        if len(x) > 2 and (varies := np.ptp(x, axis=0) > 0).any():
            z = (x - x.mean(0))[:, varies] / x.std(0)[varies]
            each.append((z[1:] * z[:-1]).mean())
            weights.append(len(z) - 1)
    return float(np.average(each, weights=weights)) if sum(weights) >= FEWEST else np.nan


def warn_of_lost_order(store: Store, in_training: float) -> None:
    """Warn if neighbours were alike in training, and in ``store`` are not."""
    if in_training > 0.3 and likeness(store) < in_training / 4:
        warn(
            "The rows of X seem shuffled, and the network learned to rely on an epoch's "
            f"neighbours. Do not trust these predictions. {REMEDY}"
        )
