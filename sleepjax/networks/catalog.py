"""The networks and add-ons by name."""

from sleepjax.networks.adast import Adast
from sleepjax.networks.addons.align import Align
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.addons.domain_attention import DomainAttention
from sleepjax.networks.addons.probe import LinearProbe
from sleepjax.networks.addons.residual_head import ResidualHead
from sleepjax.networks.anysleep import AnySleep
from sleepjax.networks.attnsleep import AttnSleep
from sleepjax.networks.base import NetworkConfig
from sleepjax.networks.deepsleepnet import DeepSleepNet
from sleepjax.networks.features import Features
from sleepjax.networks.hypnodensity import HypnodensityNet
from sleepjax.networks.recsleepnet import RecSleepNet
from sleepjax.networks.robustsleepnet import RobustSleepNet
from sleepjax.networks.seqsleepnet import SeqSleepNet
from sleepjax.networks.sleepeegnet import SleepEEGNet
from sleepjax.networks.sleepyco import SleePyCo
from sleepjax.networks.tinysleepnet import TinySleepNet

NETWORKS: dict[str, type[NetworkConfig]] = {
    "sleepyco": SleePyCo,
    "adast": Adast,
    "seqsleepnet": SeqSleepNet,
    "tinysleepnet": TinySleepNet,
    "deepsleepnet": DeepSleepNet,
    "recsleepnet": RecSleepNet,
    "attnsleep": AttnSleep,
    "sleepeegnet": SleepEEGNet,
    "hypnodensity": HypnodensityNet,
    "features": Features,
    "robustsleepnet": RobustSleepNet,
    "anysleep": AnySleep,
}
"""Each network's config class, by the name that ``--network`` takes."""

ADDONS: dict[str, type[Addon]] = {
    "linear-probe": LinearProbe,
    "domain-attention": DomainAttention,
    "align": Align,
    "residual-head": ResidualHead,
}
"""Each add-on's config class, by its name in a saved model."""
