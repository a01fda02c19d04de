"""Every method traces on every network.

The whole matrix takes minutes, so most of it is marked slow. What is left covers it: every method
on ``features`` and ``adast``, and on every other network one method of each kind, taken in turn.
"""

import chex
import jax
import pytest

from sleepjax.core import InputSpec
from sleepjax.methods import METHODS, Method, make_method, make_plan
from sleepjax.methods.adapt.transfer import Transfer
from sleepjax.methods.generalize.two_stage import TwoStage
from sleepjax.methods.personalize.source_free import SourceFree
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.catalog import NETWORKS
from tests.support import VECTORS, distinct_steps

WAVEFORMS = InputSpec(sfreq=20, ch_names=("C4-M1", "EOG"))
CASES = {name: (name, {}) for name in NETWORKS} | {
    "anysleep": ("anysleep", {"widths": (4, 6)}),  # Its levels are all alike.
    # As published: the encoder reads across epochs, and only a window's last is predicted.
    "sleepyco:joined": ("sleepyco", {"joined": True, "predict": "last", "layers": 1}),
}
# Lone epochs and then a frozen encoder; two domains; no source data; the network's own loss.
KINDS = (TwoStage, Transfer, SourceFree, Method)
# These take no gradient step, or several times as long to trace as any other.
OUT_OF_TURN = ("bn", "monge", "auto", "dirt-t", "adast")
# A second copy of a classifier that is not linear, and a gradient of a spectrogram's input.
BY_NAME = {("sleepeegnet", "ada-pseudo"), ("robustsleepnet", "dirt-t")}


def covering():
    pairs = {(case, method) for case in ("features", "adast") for method in METHODS} | BY_NAME
    others = [case for case in CASES if case not in ("features", "adast", "sleepyco")]
    left = [name for name in METHODS if name not in OUT_OF_TURN]
    for kind in KINDS:
        names = [name for name in left if issubclass(METHODS[name], kind)]
        left = [name for name in left if name not in names]
        pairs |= {(case, names[i % len(names)]) for i, case in enumerate(others)}
    return pairs | {("sleepyco", "erm")}


COVERING = covering()
PAIRINGS = [
    pytest.param(case, method, marks=[] if (case, method) in COVERING else [pytest.mark.slow])
    for case in CASES
    for method in METHODS
]


@pytest.mark.parametrize(("case", "method"), PAIRINGS)
def test_a_pairing_traces(case, method):
    network, options = CASES[case]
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
