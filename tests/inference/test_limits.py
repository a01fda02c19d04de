import hashlib
import json
import tracemalloc

import pytest

from sleepjax.core import InputError, InputSpec
from sleepjax.inference.ensemble import Ensemble, read_model
from sleepjax.inference.model import TrainedModel
from sleepjax.networks.architecture import Architecture
from sleepjax.training.config import make_run_config
from tests.support import TINY, VECTORS

WAVES = InputSpec(sfreq=100, ch_names=("C4",))
JOINED = {"predict": "last", "joined": True, "window": 2}


@pytest.fixture(scope="module")
def models():
    architectures = {
        "features": Architecture.named("features", VECTORS, "small", TINY),
        "sleepyco": Architecture.named("sleepyco", WAVES, "small", JOINED),
    }
    return {name: TrainedModel.fresh(each) for name, each in architectures.items()}


def edit(file, **changes):
    description = json.loads(file.read_text())
    for key, value in changes.items():
        inner = description["network"] if key in ("config", "spec", "addons") else description
        inner[key] = inner[key] | value if isinstance(value, dict) else value
    file.write_text(json.dumps(description))


@pytest.mark.parametrize(
    ("network", "changes", "message"),
    [
        ("features", {"config": {"hidden": 10**9}}, "hidden is 1,000,000,000, and the limit"),
        ("features", {"config": {"hidden": 8000}}, "do not fit"),
        ("features", {"config": {"widths": [4000] * 8}}, "do not fit"),
        ("features", {"config": {"widths": [8] * 1000}}, "length of widths"),
        ("features", {"config": {"window": 10**7}}, "window is"),
        ("features", {"config": {"window": -1}}, "window is -1"),
        ("features", {"spec": {"feature_names": ["a"] * 5000}}, "number of features"),
        ("features", {"addons": [{"name": "align", "config": {}}] * 99}, "number of add-ons"),
        ("features", {"addons": ["a" * 2**20]}, "description is"),
        ("features", {"preprocessing": {"sfreq": 1e9}}, "sfreq must be"),
        ("features", {"personalization": {"config": {"a": {"steps": 10**9}}}}, "steps is"),
        ("features", {"provenance": {"subjects": 3}}, "not a list of names"),
        ("sleepyco", {"config": {"layers": 10**6}}, "layers is"),
        ("sleepyco", {"config": {"layers": 64, "dim": 160}}, "far more than"),
        ("sleepyco", {"spec": {"sfreq": 1e7}}, "sampling rate"),
        ("sleepyco", {"spec": {"ch_names": ["a"] * 999}}, "number of channels"),
        ("sleepyco", {"preprocessing": {"sfreq": 10_000}}, "network reads 100 Hz"),
    ],
)
def test_an_edited_description_is_refused_in_little_memory(
    models, tmp_path, network, changes, message
):
    models[network].save(tmp_path)
    edit(tmp_path / "model.json", **changes)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"cannot be loaded.*{message}.*Restore"):
            TrainedModel.load(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_options_that_no_weight_shows_cannot_make_the_activations_huge(models, tmp_path):
    models["sleepyco"].save(tmp_path)
    edit(tmp_path / "model.json", config={"window": 500})  # Attention over 25,000 tokens.
    with pytest.raises(InputError, match="largest array for a window"):
        TrainedModel.load(tmp_path)


def test_a_huge_header_or_file_is_not_parsed(models, tmp_path):
    models["features"].save(tmp_path)
    weights = (2**22).to_bytes(8, "little") + b"{}".ljust(2**22)
    (tmp_path / "weights.safetensors").write_bytes(weights)
    edit(tmp_path / "model.json", digest=hashlib.sha256(weights).hexdigest()[:16])
    with pytest.raises(InputError, match="header of 4,194,304 bytes"):
        TrainedModel.load(tmp_path)
    with (tmp_path / "model.json").open("ab") as file:
        file.truncate(2**25)
    with pytest.raises(InputError, match=r"model\.json has 33,554,432 bytes"):
        TrainedModel.load(tmp_path)


def test_an_ensemble_has_a_limit_and_so_has_each_member(models, tmp_path):
    Ensemble((models["features"],) * 2).save(tmp_path)
    edit(tmp_path / "member-1" / "model.json", config={"window": 10**7})
    with pytest.raises(InputError, match=r"member-1 cannot be loaded.*window"):
        read_model(tmp_path)
    edit(tmp_path / "ensemble.json", members=["0"] * 10_000)
    with pytest.raises(InputError, match="lists 10,000 models"):
        read_model(tmp_path)


def test_a_model_that_could_not_be_loaded_is_not_trained(tiny_store):
    with pytest.raises(InputError, match=r"could not be loaded again.*window"):
        make_run_config(tiny_store, method="erm", config={"network": {"window": 5000}})
