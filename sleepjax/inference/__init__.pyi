from .ensemble import Ensemble as Ensemble
from .export import export_model as export_model
from .model import TrainedModel as TrainedModel
from .prediction import embed as embed
from .prediction import predict as predict
from .prediction import predict_nights as predict_nights
from .prediction import read_features as read_features
from .prediction import read_logits as read_logits
