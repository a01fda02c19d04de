"""Every method traces on every network."""

import chex
import jax
import pytest

from sleepjax.core import InputSpec
from sleepjax.methods import METHODS, make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.catalog import NETWORKS
from tests.support import VECTORS, distinct_steps

WAVEFORMS = InputSpec(sfreq=20, ch_names=("C4-M1", "EOG"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("network", NETWORKS)
def test_a_pairing_traces(network, method):
    options = {"widths": (4, 6)} if network == "anysleep" else {}  # Its levels are all alike.
    architecture = Architecture.named(
        network, VECTORS if network == "features" else WAVEFORMS, "small", options
    )
    # A source model is made by the phase of erm, which has its own turn.
    pretrained = METHODS[method].family != "generalize"
    plan = make_plan(make_method(method, architecture), architecture, pretrained)
    for step, state, batches in distinct_steps(plan):
        new, metrics = jax.eval_shape(step, state, batches)
        chex.assert_trees_all_equal_shapes(new, state)
        assert metrics["loss"].shape == ()
