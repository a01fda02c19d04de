"""``bench --check`` passes right implementations, and names one that is wrong."""

import json

import pytest

from sleepjax.benchmark import check_layers, checks
from sleepjax.cli import main
from sleepjax.networks.layers import pooling
from sleepjax.networks.layers.platform import tuned_for


def only(monkeypatch, *names):
    monkeypatch.setattr(checks, "_CASES", {name: checks._CASES[name] for name in names})


def test_a_tpus_forms_all_agree_with_the_textbook():
    with tuned_for("tpu"):
        found = list(check_layers())
    assert [check for check in found if not check.passed] == []
    assert sum(check.gradient_error > 0 for check in found) >= 6  # They are not the same code.


def test_a_gpus_own_forms_agree_in_bfloat16(monkeypatch):
    only(monkeypatch, "strided convolution blocks", "ADAST's attention")
    with tuned_for("gpu"):
        found = list(check_layers("bfloat16"))
    assert all(check.passed and check.value_error > 1e-4 for check in found)


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_wrong_gradient_is_named_and_fails_the_command(monkeypatch, capsys, tiny_config, flags):
    def halved(inputs, tangents):
        value, tangent = sound(inputs, tangents)
        return value, tangent / 2

    sound = pooling._taken.jvp
    monkeypatch.setattr(pooling._taken, "jvp", halved)
    only(monkeypatch, "strided convolution blocks", "shift")
    words = ["--network", "features", "--method", "erm", "--config", str(tiny_config)]
    with tuned_for("tpu"):
        assert main(["bench", "--check", "--seconds", "0.01", *words, *flags]) == 1
    out, err = capsys.readouterr()
    assert "differ from their reference: strided convolution blocks." in err
    if flags:
        wrong, right = json.loads(out)["checks"]
        assert wrong["value_error"] < 1e-5 and wrong["gradient_error"] > 0.4 and right["passed"]
    else:
        assert out.startswith("Back end cpu, 1 device (cpu), float32; sleepjax")
        assert out.count("FAILED") == 1 and "ms/step" in out and "supervised" in out
