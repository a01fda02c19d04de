from .labels import channel_kind as channel_kind
from .read import list_channels as list_channels
from .read import read_recording as read_recording
