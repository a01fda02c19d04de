"""The bundled model: how it is trained, and what it scores."""
