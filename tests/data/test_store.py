import json
import shutil

import pytest

from sleepjax import InputError, Store


@pytest.fixture
def copy(tiny_store, tmp_path):
    return shutil.copytree(tiny_store.path, tmp_path / "store")


def test_a_selection_has_its_own_rows_and_fingerprint(tiny_store):
    one = tiny_store.select(["p1"])
    assert list(one.rows) == list(range(40, 83))
    assert one.segments().tolist() == [[40, 65], [65, 83]]
    assert one.fingerprint() != tiny_store.fingerprint()
    with pytest.raises(InputError, match="has no subject p9"):
        tiny_store.select(["p9"])


def test_a_cut_array_is_refused(copy):
    (copy / "x.bin").write_bytes(bytes(12))
    with pytest.raises(InputError, match="has 12 bytes and should have"):
        Store.open(copy)


@pytest.mark.parametrize("change", [{"nights": []}, {"arrays": {}}, {"spec": None}])
def test_a_damaged_index_is_refused(copy, change):
    index = copy / "store.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | change))
    with pytest.raises(InputError):
        Store.open(copy)
