"""Domain generalisation: training on a scored cohort, for sleepers who are not in it."""

from sleepjax.methods.base import Method
from sleepjax.methods.generalize.comet import COMET
from sleepjax.methods.generalize.cpc import CPC
from sleepjax.methods.generalize.erm import ERM
from sleepjax.methods.generalize.irm import IRM
from sleepjax.methods.generalize.msms import MSMS
from sleepjax.methods.generalize.pcl import PCL
from sleepjax.methods.generalize.sleepdg import SleepDG
from sleepjax.methods.generalize.supcon import SupCon

__all__ = ["COMET", "CPC", "ERM", "IRM", "MSMS", "PCL", "SleepDG", "SupCon"]

TABLE: dict[str, type[Method]] = {
    "erm": ERM,
    "supcon": SupCon,
    "msms": MSMS,
    "irm": IRM,
    "pcl": PCL,
    "comet": COMET,
    "sleepdg": SleepDG,
    "cpc": CPC,
}
