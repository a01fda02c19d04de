"""The model that comes with the package."""

from pathlib import Path

from sleepjax.inference.model import TrainedModel

__all__ = ["load_model"]


def load_model(model: str | Path | TrainedModel = "default") -> TrainedModel:
    """The bundled model for the text ``"default"``, and otherwise the model in that folder."""
    return TrainedModel.load(Path(__file__).parent / "default" if model == "default" else model)
