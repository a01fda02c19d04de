import jax
import numpy as np
import pytest

from sleepjax.data.simulate.mixtures import SPEC
from sleepjax.inference.model import TrainedModel
from sleepjax.networks.architecture import Architecture

HE = Architecture.named("hypnodensity", SPEC, "paper", {"initialization": "he"})


def test_he_kernels_have_a_variance_of_two_over_the_fan_in():
    kernels = [a for a in TrainedModel.fresh(HE).params.values() if a.ndim == 3]
    variances = [kernel.var() * np.prod(kernel.shape[:2]) for kernel in kernels]
    assert variances == pytest.approx([2] * 4, rel=0.1)


def test_it_can_be_built_while_a_function_is_traced():
    x = np.zeros((2, 1, *SPEC.shape), np.float32)
    assert jax.eval_shape(lambda x: HE.build()(x).logits, x).shape == (2, 1, 3)
