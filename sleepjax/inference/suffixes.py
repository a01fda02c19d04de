"""The endings of file names that promise a model in another library's format."""

from pathlib import Path

_FORMATS = {
    "ONNX": "onnx ort",
    "PyTorch": "pt pth pt2 pte ptl torchscript ckpt",
    "TensorFlow": "pb pbtxt tf tflite lite litert savedmodel",
    "Keras or HDF5": "keras h5 hdf5",
    "Core ML": "mlmodel mlpackage",
    "TensorRT": "engine trt plan",
    "a pickle": "pkl pickle joblib",
    "NumPy": "npy npz",
    "MATLAB": "mat",
    "safetensors": "safetensors",
    "MessagePack": "msgpack",
    "GGUF": "gguf",
    "text": "json xml yaml yml txt csv",
    "an archive": "zip tar gz",
}


def promised_format(path: Path) -> str | None:
    """The format that a file of this name would be expected to have, if it is not ours."""
    suffix = path.suffix.lower()[1:]
    return next((name for name, own in _FORMATS.items() if suffix in own.split()), None)
