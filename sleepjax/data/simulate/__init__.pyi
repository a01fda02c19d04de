from .device import DEVICES as DEVICES
from .device import Device as Device
from .mixtures import relabel as relabel
from .mixtures import simulate_mixtures as simulate_mixtures
from .sleep import simulate_cohort as simulate_cohort
from .sleep import simulate_night as simulate_night
