"""On a TPU or GPU, a float32 product is rounded unless the program asks for full precision."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sleepjax import losses
from sleepjax.networks.addons.align import _Affine
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.networks.layers.spectrogram import log_spectrogram

Y, KEPT = np.arange(6) % 3, np.ones((2, 3), bool)
CASES = {
    "mmd": lambda z: losses.mmd(z, z + 1),
    "local_mmd": lambda z: losses.local_mmd(z, z + 1, Y, jax.nn.softmax(z)),
    "coral": lambda z: losses.coral(z, 2 * z),
    "coral by Gram matrices": lambda z: losses.coral(z[:2], 2 * z[:2]),
    "stein": lambda z: losses.stein_entropy(z),
    "contrastive": lambda z: losses.supervised_contrastive(z, Y),
    "hierarchical": lambda z: sum(losses.hierarchical_contrastive(z.reshape(3, 2, 2, 4))),
    "info_nce": lambda z: losses.info_nce(z, z + 1),
    "proxy": lambda z: losses.proxy_contrastive(z, z[:3], Y),
    "class weights": lambda z: losses.cross_entropy(z[:, :3], Y, class_weights=(1.0, 1.5, 1.0)),
    "epoch alignment": lambda z: losses.epoch_alignment(z.reshape(2, 3, 8), KEPT),
    "sequence alignment": lambda z: losses.sequence_alignment(z.reshape(2, 1, 3, 8), KEPT[:, None]),
    "spectrogram": lambda z: log_spectrogram(z[..., None], 2).sum(),
    "affine alignment": lambda z: jnp.square(_Affine(8)(z)).sum(),
}


@pytest.mark.parametrize("name", CASES)
def test_every_product_and_its_gradient_ask_for_full_precision(name):
    with tuned_for("tpu"):
        traced = jax.jit(jax.value_and_grad(CASES[name])).trace(np.ones((6, 8), "f4"))
    text = traced.lower(lowering_platforms=("tpu",)).as_text()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("precision = [HIGHEST, HIGHEST]" in line for line in products)
