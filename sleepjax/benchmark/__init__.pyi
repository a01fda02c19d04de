from .checks import LayerCheck as LayerCheck
from .checks import check_layers as check_layers
from .estimates import StepEstimate as StepEstimate
from .estimates import estimate as estimate
from .results import Results as Results
from .targets import TARGETS as TARGETS
from .timing import StepTiming as StepTiming
from .timing import benchmark as benchmark
