"""A model as a serialised StableHLO program, which runs without sleepjax."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array

from sleepjax.core.errors import import_extra, require
from sleepjax.inference.given import one_model
from sleepjax.inference.suffixes import promised_format
from sleepjax.io.exports.common import writing
from sleepjax.networks.layers.platform import TEXTBOOK, platform, tuned_for

if TYPE_CHECKING:
    from sleepjax.inference.given import ModelLike


def export_model(
    model: "ModelLike",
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
    model : str, path, TrainedModel, Run or Stager
        As for :func:`~sleepjax.pretrained.load_model`, but not an ensemble.
    path : path
        The file to write, such as ``model.jax``. A name that promises another format, as
        ``.onnx``, ``.pt`` and ``.tflite`` do, is refused.
    platforms : sequence of {"cpu", "cuda", "rocm", "tpu"}, optional
        Where it may run. By default, this machine's kind of device.
    overwrite : bool
        Replace a file of that name.
    """
    path = Path(path).expanduser()
    require(
        not (other := promised_format(path)),
        f"{path} is named as if it were {other}, which sleepjax does not write. It exports "
        f"StableHLO for jax.export.deserialize: name the file {path.stem}.jax. For the weights "
        "alone, save() writes a folder with weights.safetensors.",
    )
    import_extra("flatbuffers", "export", "Exporting a model")
    only = one_model(model, "An ensemble cannot be exported. Export each of its members.")
    network = only.network()
    require(
        overwrite or not path.exists(),
        f"{path} exists. Give another name, or overwrite=True to replace it.",
    )

    def probabilities(x: Array) -> Array:
        return jax.nn.softmax(network(x[None]).logits[0] / only.temperature)

    chosen, *others = platforms or [platform()]
    window = jax.ShapeDtypeStruct((network.window, *only.spec.shape), jnp.float32)
    with tuned_for(TEXTBOOK if others else chosen):
        program = jax.export.export(jax.jit(probabilities), platforms=platforms)(window)
    with writing(path) as scratch:
        scratch.write_bytes(program.serialize())
