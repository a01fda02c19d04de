"""Reading PyTorch's two containers without PyTorch.

A pickle may name only the few stand-ins below, so a file runs no code. Every size that it states is
checked against the bytes that are there.
"""

import io
import math
import pickle
import pickletools
import tarfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sleepjax.core.errors import InputError, require

LFS_POINTER = b"version https://git-lfs"
_MAGIC, _PROTOCOL, _GROWTH = 0x1950A86A20F9469CFC6C, 1001, 4
_TYPES = {"Float": "<f4", "Double": "<f8", "Half": "<f2", "Long": "<i8", "Int": "<i4"}
_WRAPPERS = "state_dict", "model_state_dict", "model"


class _Storage(NamedTuple):
    name: str
    dtype: str
    length: int


class _Tensor(NamedTuple):
    storage: Any
    offset: Any
    shape: Any
    strides: Any


def read_state_dict(path: str | Path) -> dict[str, np.ndarray]:
    """The arrays of a file that ``torch.save`` wrote, by name and in PyTorch's layout.

    Parameters
    ----------
    path : str or Path
        PyTorch's zip or its older container, or RobustSleepNet's tar of one. It holds a state
        dict, alone or under ``state_dict``, ``model_state_dict`` or ``model``.

    Returns
    -------
    dict of str to array
        The tensors as NumPy arrays. No code in the file is run.
    """
    try:
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    require(
        not content.startswith(LFS_POINTER),
        f"{path} is a Git LFS pointer, not the weights. Run 'git lfs pull' in its repository.",
    )
    try:
        content = _from_tar(content) if content[257:262] == b"ustar" else content
        return _arrays(*(_zipped if content[:2] == b"PK" else _legacy)(content))
    except Exception as error:  # The file is foreign input, and may be wrong in any way.
        cause = error if isinstance(error, InputError) else f"it is damaged ({error!r})"
        raise InputError(
            f"{path} is not a PyTorch state dict that can be read: {cause}."
        ) from error


def _from_tar(content: bytes) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        found = [m for m in archive if Path(m.name).name == "state.torch" and m.isreg()]
        require(len(found) == 1 and not found[0].issparse(), "it has no state.torch")
        return content[found[0].offset_data :][: found[0].size]


def _zipped(content: bytes) -> tuple[Any, dict[_Storage, bytes]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {entry.filename.partition("/")[2]: entry for entry in archive.infolist()}
        size = sum(entry.file_size for entry in members.values())
        require(size <= _GROWTH * len(content), f"it would unpack to {size:,} bytes")
        order = archive.read(members["byteorder"]) if "byteorder" in members else b"little"
        require(order.strip() == b"little", "it is not little-endian")
        value, storages = _unpickle(io.BytesIO(archive.read(members["data.pkl"])))
        return value, {s: archive.read(members[f"data/{s.name}"]) for s in storages.values()}


def _legacy(content: bytes) -> tuple[Any, dict[_Storage, bytes]]:
    file = io.BytesIO(content)
    require(content[:1] == b"\x80", "it begins as neither of PyTorch's containers")
    require(_unpickle(file)[0] == _MAGIC, "it is a pickle that torch.save did not write")
    require(_unpickle(file)[0] == _PROTOCOL, "its container has an unknown version")
    require(_unpickle(file)[0]["little_endian"], "it is not little-endian")
    (value, storages), data = _unpickle(file), {}
    for storage in (storages[name] for name in _unpickle(file)[0]):
        length = int.from_bytes(file.read(8), "little")
        require(length == storage.length, f"storage {storage.name} has two different lengths")
        data[storage] = file.read(min(length * np.dtype(storage.dtype).itemsize, len(content)))
    require(not file.read(1), "it goes on after its last storage")
    return value, data


def _unpickle(file: io.BytesIO) -> tuple[Any, dict[str, _Storage]]:
    """The next pickle's value, and the storages that it names."""
    start = file.tell()
    for number, (opcode, argument, _) in enumerate(pickletools.genops(file)):
        # Later opcodes, and a far place in the memo, make Python allocate what the file asks.
        require(opcode.proto <= 2, f"it has the opcode {opcode.name}; save it with protocol 2")
        require(
            not opcode.name.endswith("PUT") or (argument or 0) <= number, "its memo is out of order"
        )
    file.seek(start)
    storages: dict[str, _Storage] = {}

    class OrderedDict(dict[Any, Any]):
        """A pickle sets ``_metadata`` on it."""

    stand_ins: dict[tuple[str, str], Any] = {
        ("collections", "OrderedDict"): OrderedDict,
        ("torch._utils", "_rebuild_tensor_v2"): lambda *values: _Tensor(*values[:4]),
        ("torch._utils", "_rebuild_parameter"): lambda tensor, *_: tensor,
        **{("torch", f"{kind}Storage"): dtype for kind, dtype in _TYPES.items()},
    }

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            require((module, name) in stand_ins, f"it names {module}.{name}, which is not allowed")
            return stand_ins[module, name]

        def persistent_load(self, key: Any) -> _Storage:
            kind, dtype, name, _, length, *view = key
            is_plain = kind == "storage" and dtype in _TYPES.values() and view in ([], [None])
            require(
                is_plain and type(name) is str and _are_sizes([length]), "a storage is malformed"
            )
            storage = _Storage(name, dtype, length)
            require(storages.setdefault(name, storage) == storage, f"storage {name} differs")
            return storage

    return Unpickler(file).load(), storages


def _arrays(value: Any, data: Mapping[_Storage, bytes]) -> dict[str, np.ndarray]:
    require(isinstance(value, dict), "it holds no mapping of names to tensors")
    value = next((value[key] for key in _WRAPPERS if isinstance(value.get(key), dict)), value)
    tensors = {k: v for k, v in value.items() if isinstance(k, str) and isinstance(v, _Tensor)}
    require(tensors, "it holds no mapping of names to tensors")
    arrays, room = {}, _GROWTH * sum(map(len, data.values()))
    for name, (storage, offset, shape, strides) in tensors.items():
        size = np.dtype(storage.dtype).itemsize
        require(len(data[storage]) == storage.length * size, f"the data of {name} is cut short")
        is_whole = _are_sizes([offset, *shape, *strides]) and len(shape) == len(strides) <= 8
        require(is_whole, f"{name} has a malformed shape")
        last = offset + sum((n - 1) * step for n, step in zip(shape, strides, strict=True))
        require(last < storage.length or 0 in shape, f"{name} lies outside its storage")
        room -= math.prod(shape) * size
        require(room >= 0, f"{name} is far larger than the data that the file holds")
        steps = [step * size for step in strides]
        arrays[name] = np.ndarray(shape, storage.dtype, data[storage], offset * size, steps).copy()
    return arrays


def _are_sizes(values: list[Any]) -> bool:
    return all(type(value) is int and 0 <= value < 2**40 for value in values)
