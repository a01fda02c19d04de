from .export import export_model as export_model
from .model import TrainedModel as TrainedModel
from .predict import embed as embed
from .predict import predict_nights as predict_nights
from .predict import read_features as read_features
from .predict import read_logits as read_logits
