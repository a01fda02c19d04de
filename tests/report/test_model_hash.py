import re

import sleepjax as sj
from sleepjax.data.simulate import simulate_night


def test_a_model_has_one_hash_in_every_report_even_when_adapted():
    stager, (night, _) = sj.Stager.load("default"), simulate_night(n_epochs=100)
    adapted = stager.adapt(night, method="monge")
    assert adapted.model.digest() != stager.model.digest()
    for own in (stager, adapted):
        (shown,) = re.findall(r"<dt>Model</dt><dd>.*, (\w+)\)", own.predict(night).report())
        assert shown == stager.model.digest()[:8]
