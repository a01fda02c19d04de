"""The ``small`` presets as an earlier release had them, so that the runs it began can finish."""

import dataclasses

from sleepjax.core.config import override
from sleepjax.methods.adapt.ada import ADASemi
from sleepjax.methods.adapt.adast import ADAST
from sleepjax.methods.adapt.alignment import Alignment
from sleepjax.methods.adapt.dirt_t import DIRTT
from sleepjax.methods.base import Method


def former_small(method: Method) -> Method:
    """``method``, which is at today's ``small``, with the values that have since been changed."""
    if isinstance(method, Alignment):
        method = dataclasses.replace(method, balance=0.5, match_mix=False, augmentation=None)
    if isinstance(method, ADAST):
        return override(method, {"pseudo_weight": 0.01})
    if isinstance(method, DIRTT):
        return override(method, {"teacher_weight": 0.01})
    if isinstance(method, ADASemi):
        size = max(method.schedule.batch_size // 2, 1)
        return override(method, {"pseudo_weight": 0, "labelled_batch_size": size})
    return method
