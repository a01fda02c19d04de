"""A scikit-learn classifier of epochs."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from sleepjax.core.errors import import_extra, require
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.front_end import model_preprocess
from sleepjax.data.order import warn_of_label_order
from sleepjax.data.store import Store
from sleepjax.inference.cohorts import store_names, warn_if_seen
from sleepjax.inference.ensemble import members_of
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.io.scoring.codes import Codes
from sleepjax.pretrained.loading import load_model
from sleepjax.stager.estimator import doubts
from sleepjax.stager.estimator.labels import Labels, as_labels, is_unscored
from sleepjax.stager.estimator.options import train_options
from sleepjax.stager.estimator.rows import LONGEST_NIGHT, Rows
from sleepjax.stager.staging import Stager
from sleepjax.training.config import make_run_config
from sleepjax.training.personalize import personal_method, personalize
from sleepjax.training.run import train
from sleepjax.training.runtime import Runtime

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError:  # The class must still exist, for dir(), help() and a star import.

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *values: Any, **named: Any) -> Self:
            import_extra("sklearn", "analysis", cls.__name__)
            return super().__new__(cls)

    class ClassifierMixin:  # type: ignore[no-redef]
        pass


_REQUESTED = {"groups": True, "nights": True, "epoch_index": True}


class SleepClassifier(ClassifierMixin, BaseEstimator):
    """A scikit-learn classifier that trains one of sleepjax's networks on epochs of 30 s.

    It needs the ``analysis`` extra. An epoch is read with its neighbours, and waveforms are scaled
    night by night, so keep the rows in order of time. A person's rows are taken for one night, or
    beyond 24 h for equal nights of about 8 h. Without ``groups`` the same goes for all the rows,
    and each such night stands in for a person.

    Parameters
    ----------
    method : str or Method, optional
        As for :func:`~sleepjax.train`. By default ``"erm"``, or ``"finetune"`` with ``init``.
    network : str, optional
        By default ``"features"`` for feature vectors, and ``"sleepyco"`` for waveforms.
    preset : str, optional
        ``"small"`` by default; ``"paper"`` is the published size and schedule.
    init : str, path, Stager or TrainedModel, optional
        A model to start from, such as ``"default"``.
    steps : int, optional
        The most steps in each phase of training.
    config : mapping or path of a TOML file, optional
        Changes to the preset, such as ``{"method.schedule.learning_rate": 1e-3}``.
    adapt : str, optional
        The test-time adaptation to each night that is predicted, or ``"none"``. By default that
        which the model carries: none, or ``"auto"`` after fine-tuning.
    sfreq : float, optional
        The sampling rate in Hz of an array of waveforms. Without it, rows are feature vectors.
    ch_names : sequence of str, optional
        A label for each channel of an array. By default all are EEG.
    channels : str or sequence of str, optional
        Those to keep; all by default.
    unit : str, optional
        ``"uV"``, ``"mV"`` or ``"V"``. By default MNE's, or inferred from the amplitude.
    preprocess : str, path, mapping or Preprocess, optional
        As for :func:`~sleepjax.prepare`. By default ``"default"``, or that of ``init``.
    codes : str or mapping, optional
        The stage that each label means, if ``init`` or :meth:`to_stager` must know and the labels
        are neither names of stages nor 0 to 4 for W, N1, N2, N3 and REM.
    subject_column, night_column, epoch_column : str, optional
        The column or index level of a DataFrame, or the column of ``mne.Epochs.metadata``, that
        holds ``groups``, ``nights`` and ``epoch_index``. These then reach every call.
    random_state : int, RandomState or None
        Seeds the weights, batches and augmentations.
    runtime : Runtime, optional
        The devices. By default all, and no progress is shown.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The sorted labels of ``y``, without those that mean unscored.
    model_ : TrainedModel
        The trained network, with its preprocessing and calibration.
    log_ : list of dict
        The records of training and validation, as in a run's log.
    n_features_in_ : int
        The length of the second axis of ``X``.
    feature_names_in_ : ndarray of str, shape (n_features_in_,)
        The names along that axis, if ``X`` had them.

    Examples
    --------
    >>> store = sj.Store.open("store")
    >>> X, y = store.x[..., 0], store.y
    >>> classifier = sj.SleepClassifier(network="features", sfreq=100, steps=2)
    >>> classifier.fit(X, y, groups=np.repeat(store.subjects, 12)).predict(X[:12]).shape
    (12,)
    """

    __metadata_request__fit = __metadata_request__score = _REQUESTED
    __metadata_request__predict = __metadata_request__predict_proba = _REQUESTED

    def __init__(
        self,
        method: Any = None,
        network: str | None = None,
        *,
        preset: str | None = None,
        init: Any = None,
        steps: int | None = None,
        config: Any = None,
        adapt: str | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        channels: str | Sequence[str] | None = None,
        unit: str | None = None,
        preprocess: Any = None,
        codes: Codes = None,
        subject_column: str | None = None,
        night_column: str | None = None,
        epoch_column: str | None = None,
        random_state: Any = 0,
        runtime: Runtime | None = None,
    ) -> None:
        self.method, self.network, self.preset, self.init = method, network, preset, init
        self.steps, self.config, self.adapt = steps, config, adapt
        self.sfreq, self.ch_names, self.channels, self.unit = sfreq, ch_names, channels, unit
        self.preprocess, self.codes = preprocess, codes
        self.subject_column, self.night_column = subject_column, night_column
        self.epoch_column, self.random_state, self.runtime = epoch_column, random_state, runtime

    def fit(
        self, X: Any, y: Any, groups: Any = None, nights: Any = None, epoch_index: Any = None
    ) -> Self:
        """Train a new model. A tenth of the people are held out, to validate and calibrate it.

        Parameters
        ----------
        X : array, DataFrame or mne.Epochs
            Shape (n_epochs, n_channels, n_samples), (n_epochs, n_samples) or
            (n_epochs, n_features).
        y : array, shape (n_epochs,)
            Any labels. -1, NaN and ``"?"`` mark epochs that serve only as context.
        groups : array, shape (n_epochs,), optional
            Whose each epoch is.
        nights : array, shape (n_epochs,), optional
            Tells a person's nights apart.
        epoch_index : array of int, shape (n_epochs,), optional
            Each epoch's place in its night, if some were left out or they are shuffled.

        Returns
        -------
        SleepClassifier
            This classifier, fitted.
        """
        rows = self._rows(X, groups, nights, epoch_index)
        y = as_labels(y, len(rows))
        codes = rows.codes(y) if self.codes is None else self.codes
        labels, init = Labels.of(y, codes), None if self.init is None else load_model(self.init)
        reading = {name: getattr(self, name) for name in ("sfreq", "ch_names", "channels", "unit")}
        reading["preprocess"] = self.preprocess or "default"
        if init:
            labels.require_those_of(init.spec.class_names)
            if (self.sfreq or rows.events) and not self.preprocess:
                first = members_of(init)[0]
                reading["preprocess"] = model_preprocess(first.spec, first.preprocessing)
        store = _in_classes(rows.store(**reading), labels.names)
        store = dataclasses.replace(store, y=labels.encode(y)[store.input_rows])

        options = train_options(self.get_params(deep=False) | {"init": init}, store)
        config = make_run_config(store, **options)
        plan = config.plan
        if self.adapt not in (None, "none"):
            personal_method(self.adapt, TrainedModel.fresh(plan.architecture))
        if "groups" not in rows.known:
            doubts.warn_of_unknown_people(plan, store)
        if not rows.names:
            doubts.warn_of_samples(store)
        if start := config.init(0):
            doubts.warn_of_other_codes(start, config.source)
        has_context = plan.architecture.build().window > 1
        if has_context:
            warn_of_label_order(store, "X")
        run = train(store, runtime=self._runtime(), **options)

        self.model_, self.log_, self.classes_ = run.model, run.logs["model"], labels.classes
        self.n_features_in_ = rows.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if rows.names:
            self.feature_names_in_ = np.array(rows.names, object)
        if store.spec.is_waveform:
            rate = rows.x.info["sfreq"] if rows.events else self.sfreq
            reading |= {"preprocess": store.preprocessing, "sfreq": rate}
        self._reading, self._spec, self._labels, self._codes = reading, store.spec, labels, codes
        self._likeness = doubts.likeness(store) if has_context else np.nan
        self._knew_nights, self._seed = bool(rows.known), options["seed"]
        return self

    def predict_proba(
        self, X: Any, groups: Any = None, nights: Any = None, epoch_index: Any = None
    ) -> np.ndarray:
        """Estimate each epoch's class probabilities.

        Parameters
        ----------
        X, groups, nights, epoch_index
            As for :meth:`fit`.

        Returns
        -------
        ndarray, shape (n_epochs, n_classes)
            In the order of the rows of ``X`` and of ``classes_``. An epoch without a signal gets
            what its neighbours suggest.
        """
        check_is_fitted(self)
        model, rows = self.model_, self._rows(X, groups, nights, epoch_index)
        store = self._store_like_training(rows)
        adapt = self.adapt or model.personalization.get("name", "none")
        if not rows.known and len(rows) > LONGEST_NIGHT:
            doubts.warn_of_unknown_nights(model, store, adapt, self._knew_nights)
        doubts.warn_of_lost_order(store, self._likeness)
        warn_if_seen(model.provenance, store_names(store))
        scaled = np.empty((len(rows), model.spec.n_classes))
        scaled[store.input_rows] = self._logits(model, model.input_from(store), adapt)
        return softmax(scaled[:, self._labels.places])

    def predict(
        self, X: Any, groups: Any = None, nights: Any = None, epoch_index: Any = None
    ) -> np.ndarray:
        """Give each epoch its most probable class.

        Parameters
        ----------
        X, groups, nights, epoch_index
            As for :meth:`fit`.

        Returns
        -------
        ndarray, shape (n_epochs,)
            Labels like those of ``y``, in the order of the rows of ``X``.
        """
        probabilities = self.predict_proba(X, groups, nights, epoch_index)
        return self.classes_[probabilities.argmax(1)]

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        nights: Any = None,
        epoch_index: Any = None,
    ) -> float:
        """Measure the accuracy over the scored epochs.

        Parameters
        ----------
        X, y, groups, nights, epoch_index
            As for :meth:`fit`.
        sample_weight : array, shape (n_epochs,), optional
            How much each epoch counts.

        Returns
        -------
        float
            From 0 to 1.
        """
        from sklearn.metrics import accuracy_score

        predicted = self.predict(X, groups, nights, epoch_index)
        y = as_labels(y, len(predicted))
        kept = ~is_unscored(y, self._codes) | (self._labels.encode(y) >= 0)
        require(kept.any(), "y has no scored epoch, so there is nothing to score.")
        weights = None if sample_weight is None else np.asarray(sample_weight)[kept]
        scored, predicted = y[kept].tolist(), predicted[kept].tolist()
        return float(accuracy_score(scored, predicted, sample_weight=weights))

    def to_stager(self) -> Stager:
        """Wrap the trained model, to stage recordings with or to save.

        Returns
        -------
        Stager
            It knows nothing of any earlier steps of a ``Pipeline``.
        """
        check_is_fitted(self)
        require(
            self._labels.are_stages,
            f"The labels {', '.join(self._labels.names[:8])} are not known to be sleep stages. Fit "
            'with their meanings, as in codes={0: "W", 1: "NREM", 2: "REM"}, or save model_.',
        )
        carried = self.model_.personalization
        if self.adapt and self.adapt != carried.get("name"):
            carried = {} if self.adapt == "none" else {"name": self.adapt}
        return Stager(dataclasses.replace(self.model_, personalization=carried))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _rows(self, X: Any, *given: Any) -> Rows:
        columns = self.subject_column, self.night_column, self.epoch_column
        return Rows.of(X, *(dict(zip(_REQUESTED, own, strict=True)) for own in (given, columns)))

    def _runtime(self) -> Runtime:
        return self.runtime or Runtime(progress=False)

    def _store_like_training(self, rows: Rows) -> Store:
        require(
            rows.shape[1] == self.n_features_in_,
            f"X has {rows.shape[1]} features, but SleepClassifier is expecting "
            f"{self.n_features_in_} features as input.",
        )
        names = tuple(getattr(self, "feature_names_in_", ()))
        require(
            not (names and rows.names) or names == rows.names,
            f"X has {', '.join(rows.names[:8])}, and fit was given {', '.join(names[:8])}. The "
            "channel or feature names should match, in the same order.",
        )
        reading = dict(self._reading)
        if not self._spec.is_waveform:
            reading["feature_names"] = self._spec.feature_names
        elif rows.events:
            reading |= {"sfreq": None, "ch_names": None}
        elif names and len(rows.shape) == 3:
            reading["ch_names"] = names
        return _in_classes(rows.store(**reading), self._spec.class_names)

    def _logits(self, model: TrainedModel, store: Store, adapt: str) -> np.ndarray:
        """Those of each of the store's rows, divided by the temperature."""
        if adapt == "none":
            return predict(model, store) / model.temperature
        how: Mapping[str, Any] = {"seed": self._seed, "runtime": self._runtime()}
        adapted = personalize(model, store, adapt, nightly=True, **how)
        each = (adapted[n.name].predictions(store.select_nights([n.name])) for n in store.nights)
        return np.concatenate([own.logits / own.temperature[:, None] for own in each])


def _in_classes(store: Store, names: tuple[str, ...]) -> Store:
    return dataclasses.replace(store, spec=dataclasses.replace(store.spec, class_names=names))
