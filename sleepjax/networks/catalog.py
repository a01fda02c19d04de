"""The networks and add-ons by name."""

from sleepjax.networks.addons.base import Addon
from sleepjax.networks.addons.probe import LinearProbe
from sleepjax.networks.base import NetworkConfig
from sleepjax.networks.features import Features
from sleepjax.networks.sleepyco import SleePyCo

NETWORKS: dict[str, type[NetworkConfig]] = {
    "sleepyco": SleePyCo,
    "features": Features,
}

ADDONS: dict[str, type[Addon]] = {
    "linear-probe": LinearProbe,
}
