"""Each tuned implementation against the reference, in value and gradient, on this device."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array

from sleepjax.benchmark.results import Results
from sleepjax.core import InputSpec
from sleepjax.core.errors import choose
from sleepjax.inference.compiler import jit
from sleepjax.losses.adversarial import similarity_penalty
from sleepjax.methods.augment import shift
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.attention import attend
from sleepjax.networks.layers.block import Block, ConvStack, Pool
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import TEXTBOOK, platform, tuned_for
from sleepjax.networks.layers.self_attention import SelfAttention
from sleepjax.networks.layers.spectrogram import log_spectrogram
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.together import forward_together
from sleepjax.networks.variables import Skeleton, split

# For values and for gradients. Rounding makes a pool or a ReLU choose otherwise here and there,
# which moves a gradient far more than a value.
_TOLERANCES = {"float32": (1e-4, 5e-3), "bfloat16": (3e-2, 0.2)}


@dataclass(frozen=True, kw_only=True)
class LayerCheck:
    """How far one layer's tuned implementation is from its reference implementation in float32.

    Attributes
    ----------
    layer : str
        What was compared.
    precision : str
        Of the tuned implementation. Both run their float32 products at full precision.
    passed : bool
        Whether it ran, and both errors are within the tolerance of that precision.
    value_error, gradient_error : float or None
        The largest over the arrays of the difference's norm, as a share of the reference's norm.
        The values include the running statistics. None if it failed to run.
    problem : str
        The error, if it failed to run.
    """

    layer: str
    precision: str
    passed: bool
    value_error: float | None = None
    gradient_error: float | None = None
    problem: str = ""


@dataclass(frozen=True)
class _Case:
    """``forward(module, x)``, for an input of ``shape``. It is always float32 unless ``mixed``."""

    shape: tuple[int, ...]
    forward: Callable[[Any, Array], Array]
    build: Callable[[Rng, str], nnx.Module] = lambda rng, precision: nnx.Dict()
    mixed: bool = True


def _blocks(*blocks: Block) -> _Case:
    return _Case(
        (16, 1000, 1),
        lambda stack, x: stack(x, Mode.train(jax.random.key(0)))[-1],
        lambda rng, _: ConvStack(1, blocks, rng),
    )


def _recurrent(rng: Rng, precision: str) -> nnx.Module:
    options = {"precision": precision, "window": 3}
    spec = InputSpec(sfreq=10, ch_names=("EEG",))
    return Architecture.named("seqsleepnet", spec, "small", options).build()


def _two_domains(network: Any, x: Array) -> Array:
    source = Mode.train(jax.random.key(0), source=True)
    target = Mode(batch_stats=True, key=jax.random.key(1), momentum=0.5, geometric=True)
    outputs = forward_together(network, list(x.astype("f4")), (source, target), (None, None))
    return jnp.stack([output.logits for output in outputs])


def _penalty(_: Any, x: Array) -> Array:
    if platform() == TEXTBOOK:
        return jnp.abs(x[0] @ x[1].T).sum()
    return similarity_penalty(*x)


_CASES = {
    "gated convolution blocks": _blocks(
        Block(64, 3, bias=True, activation="prelu"),
        Block(64, 3, bias=True, gate=4, activation="prelu", pool=Pool(5, 5, "same", 0.0)),
    ),
    "strided convolution blocks": _blocks(
        Block(32, 25, 6, 12, pool=Pool(2, 2, 1), dropout=0.1),
        Block(16, 4, padding=0, bias=True, norm=False, activation="leaky_relu", pool=Pool(4, 4)),
    ),
    "long attention": _Case((3, 4, 640, 8, 16), lambda _, x: attend(x[0], x[1], x[2], Mode())),
    "ADAST's attention": _Case(
        (8, 29, 32), lambda layer, x: layer(x / 2, Mode()), lambda rng, _: SelfAttention(32, rng)
    ),
    "recurrent batch norm, two domains": _Case((2, 32, 3, 300, 1), _two_domains, _recurrent),
    "spectrogram": _Case((8, 3000, 1), lambda _, x: log_spectrogram(x, 100), mixed=False),
    "shift": _Case((7, 3000, 1), lambda _, x: shift(x, jnp.arange(-3, 4) * 99, 300), mixed=False),
    "ADAST's penalty": _Case((2, 300, 5), _penalty, mixed=False),
}


def check_layers(precision: str = "float32") -> Results[LayerCheck]:
    """Compare each layer, loss and augmentation that has a tuned implementation with the reference.

    Parameters
    ----------
    precision : {"float32", "bfloat16"}
        The type that the tuned layers compute in, where they follow a network's ``precision``.

    Returns
    -------
    Results of LayerCheck
        One for each layer, compared as it is asked for.
    """
    choose("precision", precision, _TOLERANCES)
    checks = (_check(name, c, precision if c.mixed else "float32") for name, c in _CASES.items())
    return Results(checks, "Relative error of each tuned layer against its reference")


def _check(name: str, case: _Case, precision: str) -> LayerCheck:
    try:
        ours = _run(case, precision, platform())
        errors = list(map(_distance, ours, _run(case, "float32", TEXTBOOK)))
    except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
        return LayerCheck(layer=name, precision=precision, passed=False, problem=str(error)[:300])
    passed = all(error <= most for error, most in zip(errors, _TOLERANCES[precision], strict=True))
    found: dict[str, Any] = {"value_error": errors[0], "gradient_error": errors[1]}
    return LayerCheck(layer=name, precision=precision, passed=passed, **found)


def _run(case: _Case, precision: str, tuning: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The output and the statistics; and the gradients of the input and of all the weights."""
    rng = np.random.default_rng(0)
    module = case.build(rng, precision)
    (params, stats), skeleton = split(module), Skeleton(module)

    def loss(params: Any, x: Array) -> tuple[Array, Any]:
        bound = skeleton.bind(params, stats)
        y = case.forward(bound, x.astype(precision)).astype(jnp.float32)
        weights = np.random.default_rng(1).standard_normal(y.shape, np.float32)
        return (y * weights).sum(), (y, split(bound)[1])

    # Both implementations get an input that bfloat16 holds exactly.
    x = rng.standard_normal(case.shape).astype(jnp.bfloat16).astype(np.float32)
    differentiate = jit(jax.grad(loss, (0, 1), has_aux=True))
    with tuned_for(tuning), jax.default_matmul_precision("highest"):
        (d_params, dx), (y, seen) = jax.device_get(differentiate(params, x))
    return [y, _joined(seen)], [dx, _joined(d_params)]


def _joined(arrays: dict[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays.values())])


def _distance(ours: list[np.ndarray], expected: list[np.ndarray]) -> float:
    pairs = [(a, b) for a, b in zip(ours, expected, strict=True) if b.size]
    return float(np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]))
