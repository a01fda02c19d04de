"""What a report says of how a night was staged, and of where the model does not fit it."""

from collections.abc import Mapping, Sequence

from sleepjax.core import Recording
from sleepjax.data.front_end import lowest_sfreq, model_preprocess
from sleepjax.inference.ensemble import Model
from sleepjax.inference.model import TrainedModel
from sleepjax.io.recordings.labels import channel_kind
from sleepjax.stager.channels import mismatches


def how_staged(title: str, night: Recording, models: Mapping[str, Model]) -> dict[str, str]:
    """The rows of a report's table, given the model's ``title`` and the model of each channel."""
    told = {channel: adaptation_of(model) for channel, model in models.items()}
    each = [f"{channel}: {text}" for channel, text in told.items()]
    channels, kinds = ", ".join(night.ch_names), [*map(channel_kind, night.ch_names)]
    if len(set(kinds)) > 1:
        channels += f" ({', '.join(f'{kinds.count(k)} {k}' for k in dict.fromkeys(kinds))})"
    return {
        "Model": title,
        "Channel": channels,
        "Unit": ", ".join(dict.fromkeys(night.units)) or "µV",
        "Sampling rate": f"{night.sfreq:g} Hz",
        "Adaptation": " ".join(each if len({*told.values()}) > 1 else {*told.values()}),
    }


def adaptation_of(model: Model) -> str:
    """The test-time adaptation that made ``model``, with its note; or ``"none"``."""
    record = model.provenance.get("personalized")
    if not isinstance(record, Mapping):
        return "none"
    return f"{record.get('method')}. {record.get('note', '')}".strip()


def misfits(model: TrainedModel, parts: Sequence[Recording]) -> list[str]:
    """A sentence for each channel, and for a rate, that the model was not trained for."""
    found, sfreq = [text for part in parts for text in mismatches(model, part)], parts[0].sfreq
    needed = lowest_sfreq(model.spec, model_preprocess(model.spec, model.preprocessing))
    if sfreq < needed:
        found.append(
            f"The sampling rate, {sfreq:g} Hz, is too low for this model, which needs "
            f"{needed:g} Hz. Do not trust the stages; train a model at this rate."
        )
    return found
