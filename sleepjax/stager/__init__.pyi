from .result import StagedNight as StagedNight
from .staging import Stager as Stager
