"""Domain adaptation: training on a scored cohort together with nights from another device."""

from sleepjax.methods.adapt.ada import ADA, ADAPseudo, ADASemi
from sleepjax.methods.adapt.adast import ADAST
from sleepjax.methods.adapt.adda import ADDA
from sleepjax.methods.adapt.adversarial import Discriminator
from sleepjax.methods.adapt.cdan import CDAN
from sleepjax.methods.adapt.coral import CORAL
from sleepjax.methods.adapt.dann import DANN
from sleepjax.methods.adapt.dirt_t import DIRTT
from sleepjax.methods.adapt.dsan import DSAN
from sleepjax.methods.adapt.finetune import Finetune
from sleepjax.methods.adapt.mdda import MDDA
from sleepjax.methods.adapt.target_mix import estimate_mix
from sleepjax.methods.base import Method

__all__ = [
    "ADA",
    "ADAST",
    "ADDA",
    "CDAN",
    "CORAL",
    "DANN",
    "DIRTT",
    "DSAN",
    "MDDA",
    "ADAPseudo",
    "ADASemi",
    "Discriminator",
    "Finetune",
    "estimate_mix",
]

TABLE: dict[str, type[Method]] = {
    "adast": ADAST,
    "ada": ADA,
    "ada-pseudo": ADAPseudo,
    "ada-semi": ADASemi,
    "finetune": Finetune,
    "coral": CORAL,
    "mdda": MDDA,
    "dsan": DSAN,
    "dann": DANN,
    "adda": ADDA,
    "cdan": CDAN,
    "dirt-t": DIRTT,
}
