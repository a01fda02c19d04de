"""The networks and add-ons by name."""

from sleepjax.networks.adast import Adast
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.addons.domain_attention import DomainAttention
from sleepjax.networks.addons.probe import LinearProbe
from sleepjax.networks.base import NetworkConfig
from sleepjax.networks.features import Features
from sleepjax.networks.hypnodensity import HypnodensityNet
from sleepjax.networks.sleepyco import SleePyCo

NETWORKS: dict[str, type[NetworkConfig]] = {
    "sleepyco": SleePyCo,
    "adast": Adast,
    "hypnodensity": HypnodensityNet,
    "features": Features,
}

ADDONS: dict[str, type[Addon]] = {
    "linear-probe": LinearProbe,
    "domain-attention": DomainAttention,
}
