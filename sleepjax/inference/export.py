"""A model as a serialised StableHLO program, which runs without sleepjax."""

from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
from jaxtyping import Array

from sleepjax.core.errors import import_extra, require
from sleepjax.inference.model import TrainedModel
from sleepjax.io.exports.common import writing
from sleepjax.networks.layers.platform import TEXTBOOK, platform, tuned_for


def export_model(
    model: TrainedModel,
    path: str | Path,
    *,
    platforms: Sequence[str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the network and its weights for ``jax.export.deserialize``.

    The program maps one window of inputs, of shape (window, \\*spec.shape), to calibrated
    probabilities of shape (n_predicted, n_classes). Preprocessing is not part of it.

    Parameters
    ----------
    platforms : sequence of {"cpu", "cuda", "rocm", "tpu"}, optional
        Where it may run. By default, this machine's kind of device.
    """
    import_extra("flatbuffers", "export", "Exporting a model")
    path, network = Path(path).expanduser(), model.network()
    require(
        overwrite or not path.exists(),
        f"{path} exists. Give another name, or overwrite=True to replace it.",
    )

    def probabilities(x: Array) -> Array:
        return jax.nn.softmax(network(x[None]).logits[0] / model.temperature)

    chosen, *others = platforms or [platform()]
    window = jax.ShapeDtypeStruct((network.window, *model.spec.shape), jnp.float32)
    with tuned_for(TEXTBOOK if others else chosen):
        program = jax.export.export(jax.jit(probabilities), platforms=platforms)(window)
    with writing(path) as scratch:
        scratch.write_bytes(program.serialize())
