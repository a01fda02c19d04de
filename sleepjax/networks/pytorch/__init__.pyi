from .importer import import_weights as import_weights
