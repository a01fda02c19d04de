from .result import StagedNight as StagedNight
from .staging import Stager as Stager
from .study import Study as Study
from .study import stage as stage
