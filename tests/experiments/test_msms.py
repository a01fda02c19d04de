"""The variants and the config file of the MSMS experiments."""

from pathlib import Path

import pytest

from experiments.msms import study
from experiments.msms.ablations import ABLATIONS
from sleepjax.core import InputError, InputSpec
from sleepjax.core.config import read_toml
from sleepjax.methods import make_method
from sleepjax.networks.architecture import Architecture
from tests.support import VECTORS


def test_two_rows_share_a_folder_only_when_they_train_the_same_method():
    network = Architecture.named("sleepyco", InputSpec(sfreq=100, ch_names=("Fpz-Cz",)))
    variants = [variant for _, rows in ABLATIONS.values() for variant in rows.values()]
    pairs = {(v.name, make_method(v.method, network, "paper", v.options)) for v in variants}
    assert len(pairs) == len({name for name, _ in pairs})
    # The presets differ in α, so the row that names a preset's own α is the one repeat.
    assert len({method for _, method in pairs}) == len(pairs) - 1
    assert "msms-levels=-3_-1" in dict(pairs)


def test_the_config_for_features_names_only_options_that_exist():
    tables = read_toml(Path(study.__file__).with_name("features.toml"))
    network = Architecture.named("features", VECTORS, "small", tables.pop("network"))
    for name, options in tables.items():
        assert make_method(name, network, "small", options) != make_method(name, network)


def test_a_misspelt_method_in_the_config_is_refused_before_any_training(tmp_path):
    (config := tmp_path / "config.toml").write_text("[smms]\nalpha = 0.1\n")
    with pytest.raises(InputError, match="smms"):
        study.Study(store=tmp_path, out=tmp_path / "runs", config=config).runs(study.MSMS)
    assert not (tmp_path / "runs").exists()
