from .bids import write_bids_events as write_bids_events
from .csv import csv_text as csv_text
from .csv import write_csv as write_csv
from .edf import write_edf_annotations as write_edf_annotations
from .mne import to_annotations as to_annotations
from .table import EXPORTS as EXPORTS
from .yasa import write_yasa as write_yasa
