from . import exports as exports
from . import layouts as layouts
from . import recordings as recordings
from . import scoring as scoring
