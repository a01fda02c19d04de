from .containers import read_state_dict as read_state_dict
from .importer import import_weights as import_weights
