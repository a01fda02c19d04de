import dataclasses
import json

import jax
import numpy as np
import pytest

from sleepjax.core import InputError, InputSpec
from sleepjax.inference.model import TrainedModel, require_fit
from sleepjax.inference.prediction import predict
from sleepjax.networks.architecture import Architecture
from tests.support import TINY, VECTORS, assert_same_model

MODEL = TrainedModel.fresh(Architecture.named("features", VECTORS, "small", TINY))


@pytest.fixture
def folder(tmp_path):
    MODEL.save(tmp_path / "model")
    return tmp_path / "model"


def edit(folder, change):
    description = json.loads((folder / "model.json").read_text())
    change(description)
    (folder / "model.json").write_text(json.dumps(description))


def test_a_model_is_two_files_and_is_replaced_only_when_asked(folder):
    assert sorted(path.name for path in folder.iterdir()) == ["model.json", "weights.safetensors"]
    assert_same_model(TrainedModel.load(folder), MODEL)
    with pytest.raises(InputError, match="not empty"):
        MODEL.save(folder)
    dataclasses.replace(MODEL, temperature=2.0).save(folder, overwrite=True)
    assert TrainedModel.load(folder).temperature == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["network"].update(name="os.system"), "Unknown network"),
        (lambda d: d["network"]["config"].update(hidden=5), "do not fit"),
        (lambda d: d["network"]["config"].update(weights="../other"), "Unknown option"),
        (lambda d: d.update(digest="0"), "has been changed"),
        (lambda d: d.update(temperature=0), "temperature"),
        (lambda d: d.pop("network"), "cannot be loaded"),
    ],
)
def test_a_foreign_description_can_name_only_what_we_build(folder, change, message):
    edit(folder, change)
    with pytest.raises(InputError, match=message):
        TrainedModel.load(folder)


def test_a_link_out_of_the_folder_is_not_followed(folder, tmp_path):
    weights = folder / "weights.safetensors"
    weights.symlink_to(weights.rename(tmp_path / "elsewhere"))
    with pytest.raises(InputError, match="outside its folder"):
        TrainedModel.load(folder)


def test_prediction_averages_the_windows_that_hold_an_epoch(tiny_store):
    night = tiny_store.select(["p0"])
    x, found = night.x[25:40], predict(MODEL, night)[25:]  # From the gap to the end.
    windows = np.stack([x[i : i + 4] for i in range(12)])
    logits = np.asarray(MODEL.network()(windows).logits)
    expected = [
        np.mean([logits[i, t - i] for i in range(12) if 0 <= t - i < 4], 0) for t in range(15)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_data_must_fit_in_rate_and_channels_but_not_in_names():
    spec = InputSpec(sfreq=100, ch_names=("C4",))
    require_fit(spec, dataclasses.replace(spec, ch_names=("Fpz",)), "store")
    with pytest.raises(InputError, match="--sfreq 100"):
        require_fit(spec, dataclasses.replace(spec, sfreq=20), "store")
    with pytest.raises(InputError, match="1 --channel"):
        require_fit(spec, dataclasses.replace(spec, ch_names=("a", "b")), "store")


def test_many_small_chunks_give_what_one_gives_and_compile_once(tiny_store, monkeypatch, caplog):
    whole = predict(MODEL, tiny_store)
    monkeypatch.setattr("sleepjax.inference.prediction._CALL_VALUES", 70)
    with jax.log_compiles():
        np.testing.assert_allclose(predict(MODEL, tiny_store), whole, atol=1e-5)
    assert caplog.text.count("Finished XLA compilation of jit(read_windows)") == 1
