import json

import pytest

from sleepjax.core import InputError
from sleepjax.core.config import differences, from_dict, override, read_toml, to_dict
from sleepjax.methods.generalize import MSMS


def test_a_config_comes_back_from_json_and_changes_only_where_told():
    method = override(MSMS(), {"alpha": 1, "encoder": {"patience": "none"}, "levels": [-3, -1]})
    assert from_dict(MSMS, json.loads(json.dumps(to_dict(method)))) == method
    assert differences(to_dict(MSMS()), to_dict(method)) == [
        "encoder.patience was 20 and is now None",
        "levels was [-2, -1] and is now [-3, -1]",
        "alpha was 0.001 and is now 1.0",
    ]


@pytest.mark.parametrize(
    "values",
    [{"alpha": "1"}, {"alpha": float("nan")}, {"subjects": True}, {"levels": -1}, {"encoder": 3}],
)
def test_a_value_of_the_wrong_kind_is_named(values):
    with pytest.raises(InputError, match=next(iter(values))):
        override(MSMS(), values)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes("# µV\r\n[method]\r\nalpha = 0.1\r\n".encode(encoding))
    assert read_toml(tmp_path / "c.toml") == {"method": {"alpha": 0.1}}
