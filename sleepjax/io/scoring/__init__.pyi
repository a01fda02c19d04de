from .alignment import align as align
from .codes import CODES as CODES
from .read import read_scoring as read_scoring
