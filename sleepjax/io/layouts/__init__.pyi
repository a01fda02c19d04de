from .base import NightFiles as NightFiles
from .find import LAYOUTS as LAYOUTS
from .find import find_nights as find_nights
from .sleep_edf import fetch_sleep_edf as fetch_sleep_edf
