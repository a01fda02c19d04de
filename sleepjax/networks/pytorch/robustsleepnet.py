"""The names in Dreem-Organization/RobustSleepNet's checkpoints."""

from typing import Any

from sleepjax.networks.pytorch.entries import Entries, Entry, affine

SFREQ, UNUSED = 60.0, ""


def encoder(frames: Any) -> Entries:
    own = "encoder_eeg.encoder"
    yield from affine(f"{own}.filter_reduction", frames.filters)
    for k, head in enumerate(frames.heads):
        yield from _pooling(f"{own}.channel_attention.attention_{k}", head)
    yield from _gru(f"{own}.gru", frames.gru)
    yield from affine("reducer_eeg.reduction", frames.reduce)
    yield from _pooling("reducer_eeg.attention", frames.pooling)


def rest(context: Any, classifier: Any) -> Entries:
    for i, (gru, shortcut) in enumerate(zip(context.grus, context.shortcuts, strict=True)):
        yield from _gru(f"sequence_encoder.encoder.{i}.gru", gru)
        yield from affine(f"sequence_encoder.encoder.{i}.residual_connection", shortcut)
    yield from affine("classifier", classifier.linear)


def _pooling(name: str, layer: Any) -> Entries:
    yield from affine(f"{name}.context_matrix", layer.hidden)
    yield from affine(f"{name}.context_vector", layer.score)


def _gru(name: str, gru: Any) -> Entries:
    """We hold both directions in one array: side by side for the input, and stacked otherwise."""
    gates = gru.recurrent.shape[-1]
    for d, ending in enumerate(("l0", "l0_reverse")):
        half = ..., slice(d * gates, (d + 1) * gates)
        yield Entry(f"{name}.weight_ih_{ending}", gru.input.kernel, part=half)
        yield Entry(f"{name}.bias_ih_{ending}", gru.input.bias, part=half)
        yield Entry(f"{name}.weight_hh_{ending}", gru.recurrent, part=d)
        yield Entry(f"{name}.bias_hh_{ending}", gru.state_bias, part=(d, 0))
