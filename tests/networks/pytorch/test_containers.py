"""PyTorch's containers, written here by hand from their layout, and read without PyTorch."""

import io
import os
import pickle
import sys
import types
import zipfile
from collections import OrderedDict
from unittest import mock

import numpy as np
import pytest

from sleepjax.core import InputError
from sleepjax.networks import read_state_dict

DATA = np.arange(12, dtype="<f4")


class Tensor:
    """Pickles as PyTorch's do."""

    def __init__(self, shape, strides, offset=0):
        self.view = offset, shape, strides

    def __reduce__(self):
        rebuild = sys.modules["torch._utils"]._rebuild_tensor_v2
        return rebuild, (DATA, *self.view, False, OrderedDict())


def pickled(value, length=12, legacy=False, protocol=2):
    torch, utils = types.ModuleType("torch"), types.ModuleType("torch._utils")
    torch.FloatStorage = type("FloatStorage", (), {"__module__": "torch"})
    utils._rebuild_tensor_v2 = type("_rebuild_tensor_v2", (), {"__module__": "torch._utils"})

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            key = "storage", torch.FloatStorage, "0", "cuda:0", length, *[None] * legacy
            return key if value is DATA else None

    file = io.BytesIO()
    with mock.patch.dict(sys.modules, {"torch": torch, "torch._utils": utils}):
        Pickler(file, protocol).dump(value)
    return file.getvalue()


def zipped(value, **options):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("any name/data.pkl", pickled(value, **options))
        archive.writestr("any name/data/0", DATA.tobytes())
    return file.getvalue()


def legacy(value, **options):
    head = [pickle.dumps(v, 2) for v in (0x1950A86A20F9469CFC6C, 1001, {"little_endian": True})]
    rest = pickle.dumps(["0"], 2), (12).to_bytes(8, "little"), DATA.tobytes()
    return b"".join([*head, pickled(value, legacy=True, **options), *rest])


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "weights").write_bytes(content)
        return read_state_dict(tmp_path / "weights")

    return read


@pytest.mark.parametrize("container", [zipped, legacy])
def test_views_of_one_storage_are_read(read, container):
    state = OrderedDict(a=Tensor((2, 3), (3, 1), 6), b=Tensor((3, 2), (1, 3)), c=Tensor((), (), 11))
    state._metadata = {"": {"version": 1}}
    expected = {"a": DATA[6:].reshape(2, 3), "b": DATA[:6].reshape(2, 3).T, "c": DATA[11]}
    np.testing.assert_equal(read(container(state)), expected)
    np.testing.assert_equal(read(container({"state_dict": state, "epoch": 3})), expected)


@pytest.mark.parametrize("container", [zipped, legacy])
@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        ({"a": Tensor((13,), (1,))}, {}, "outside its storage"),
        ({"a": Tensor((2,), (1,), 11)}, {}, "outside its storage"),
        ({"a": Tensor((2,), (-1,), 0)}, {}, "malformed shape"),
        ({"a": Tensor((10**6, 10**6), (0, 0))}, {}, "far larger"),
        ({"a": Tensor((20,), (1,))}, {"length": 20}, "cut short|two different lengths"),
        ({"a": Tensor((2,), (1,))}, {"protocol": 4}, "protocol 2"),
        ([Tensor((2,), (1,))], {}, "no mapping"),
    ],
)
def test_every_size_is_checked(read, container, value, options, message):
    with pytest.raises(InputError, match=message):
        read(container(value, **options))


@pytest.mark.parametrize("container", [zipped, legacy])
def test_a_file_cannot_call_a_function(read, container, tmp_path):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with pytest.raises(InputError, match="mkdir, which is not allowed"):
        read(container({"a": Call()}))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("container", [zipped, legacy])
def test_a_file_that_is_cut_anywhere_is_refused(read, container):
    content = container({"a": Tensor((12,), (1,))})
    for length in range(0, len(content), 7):
        with pytest.raises(InputError, match="is not a PyTorch state dict"):
            read(content[:length])


def test_a_git_lfs_pointer_is_named(read):
    with pytest.raises(InputError, match="Git LFS pointer"):
        read(b"version https://git-lfs.github.com/spec/v1\noid sha256:9f30\nsize 12763675\n")


def test_a_file_that_pytorch_wrote_is_read(shared):
    folder = shared / "pretrained" / "anysleep"
    with np.load(folder / "reference.npz") as arrays:
        expected = {key[6:]: arrays[key] for key in arrays if key.startswith("state/")}
    np.testing.assert_equal(read_state_dict(folder / "random.pth"), expected)
