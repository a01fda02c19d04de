"""Splitting people into training, validation and test sets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sleepjax.core.errors import require


@dataclass(frozen=True, kw_only=True)
class Fold:
    """The people of one fold. Nobody is in two of its sets.

    Attributes
    ----------
    train : tuple of str
        The subjects whose epochs enter the loss.
    validation : tuple of str
        Those on whom checkpoints are chosen, training stops early and probabilities are calibrated.
    test : tuple of str
        Those who are only scored.

    Examples
    --------
    >>> sj.Fold(train=("ST700", "ST701"), validation=("ST702",), test=("ST703",)).test
    ('ST703',)
    """

    train: tuple[str, ...]
    validation: tuple[str, ...] = ()
    test: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for role in ("train", "validation", "test"):  # A store names its people with text.
            own = getattr(self, role)
            object.__setattr__(self, role, (own,) if isinstance(own, str) else tuple(map(str, own)))
        people = [*self.train, *self.validation, *self.test]
        twice = sorted({person for person in people if people.count(person) > 1})
        require(not twice, f"A fold names {', '.join(twice)} more than once.")


def deal_people(subjects: Iterable[str], n_folds: int) -> list[tuple[str, ...]]:
    """Split people into the test sets of a subject-wise cross-validation.

    Parameters
    ----------
    subjects : iterable of str
        Each person once.
    n_folds : int
        From 2 to the number of people.

    Returns
    -------
    list of tuple of str
        Fold ``i`` tests on every ``n_folds``-th of the sorted people, starting at the i-th.
    """
    people = sorted(subjects)
    require(
        2 <= n_folds <= len(people),
        f"folds must be from 2 to the number of people ({len(people)}), got {n_folds}.",
    )
    return [tuple(people[i::n_folds]) for i in range(n_folds)]


def make_fold(
    subjects: Iterable[str],
    test: Sequence[str] = (),
    validation: int | float = 0.1,
    *,
    scored: Iterable[str] | None = None,
    seed: int = 0,
) -> Fold:
    """Leave out ``test``, and draw validation people from the rest.

    Parameters
    ----------
    subjects : iterable of str
        All the people, those of ``test`` included.
    test : sequence of str
        The people to hold out for scoring.
    validation : int or float
        A number of people, or a share of them that comes to at least one. One scored person
        always stays for training.
    scored : iterable of str, optional
        The people who can be validated on; everybody by default.
    seed : int
        Seeds the draw.

    Returns
    -------
    Fold
        With everybody else in training.
    """
    rest = sorted(set(subjects) - set(test))
    candidates = rest if scored is None else sorted(set(rest) & set(scored))
    require(validation >= 0, f"validation must not be negative, got {validation}.")
    count = max(1, round(validation * len(candidates))) if 0 < validation < 1 else int(validation)
    count = max(min(count, len(candidates) - 1), 0)
    drawn = {
        candidates[i] for i in np.random.default_rng(seed).permutation(len(candidates))[:count]
    }
    train = tuple(person for person in rest if person not in drawn)
    return Fold(train=train, validation=tuple(sorted(drawn)), test=tuple(test))


def development_people(subjects: Iterable[str]) -> tuple[str, ...]:
    """Pick the development set: the only people whose labels shaped our presets.

    Parameters
    ----------
    subjects : iterable of str
        The people of a target cohort.

    Returns
    -------
    tuple of str
        The 1st, 3rd, 5th… of the sorted people.
    """
    return tuple(sorted(subjects)[::2])
