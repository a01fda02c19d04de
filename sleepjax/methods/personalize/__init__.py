"""Test-time adaptation: fitting a trained model to one sleeper, without source data or labels."""

from sleepjax.methods.base import Method
from sleepjax.methods.personalize.adacontrast import AdaContrast
from sleepjax.methods.personalize.auto import Auto
from sleepjax.methods.personalize.bn import BatchNormAdaptation
from sleepjax.methods.personalize.c_sfda import CSFDA
from sleepjax.methods.personalize.cotta import CoTTA
from sleepjax.methods.personalize.cpc_adapt import CPCAdapt
from sleepjax.methods.personalize.monge import Monge
from sleepjax.methods.personalize.sf_uida import SFUIDA
from sleepjax.methods.personalize.simsiam import SimSiam

__all__ = [
    "CSFDA",
    "SFUIDA",
    "AdaContrast",
    "Auto",
    "BatchNormAdaptation",
    "CPCAdapt",
    "CoTTA",
    "Monge",
    "SimSiam",
]

TABLE: dict[str, type[Method]] = {
    "sf-uida": SFUIDA,
    "bn": BatchNormAdaptation,
    "cpc-adapt": CPCAdapt,
    "simsiam": SimSiam,
    "adacontrast": AdaContrast,
    "cotta": CoTTA,
    "c-sfda": CSFDA,
    "monge": Monge,
    "auto": Auto,
}
