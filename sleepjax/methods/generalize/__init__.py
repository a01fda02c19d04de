"""Methods that train on a scored cohort, for sleepers who are not in it."""

from sleepjax.methods.base import Method
from sleepjax.methods.generalize.cpc import CPC
from sleepjax.methods.generalize.erm import ERM
from sleepjax.methods.generalize.msms import MSMS
from sleepjax.methods.generalize.supcon import SupCon

__all__ = ["CPC", "ERM", "MSMS", "SupCon"]

TABLE: dict[str, type[Method]] = {
    "erm": ERM,
    "supcon": SupCon,
    "msms": MSMS,
    "cpc": CPC,
}
