import numpy as np
import pytest

from experiments.hypnodensity.mixtures import TAUS, make_tables
from sleepjax.data.simulate.mixtures import simulate_mixtures


def test_the_tables_put_a_model_at_no_distance_from_the_reference_that_it_copies(tmp_path):
    store = simulate_mixtures(tmp_path, n_recordings=3, n_epochs=6).select(["sim001", "sim002"])
    mixture = np.log(store.annotations["mixture"][store.rows].astype(float))
    labels = {tau: mixture / (tau or 1e-6) for tau in TAUS}
    models = {"Supervised": labels, "CPC": dict.fromkeys(TAUS, mixture), "CPC, converged": labels}
    first, second, controls = (
        np.array([row[1:] for row in table.rows[1:]]) for table in make_tables(store, models)
    )
    assert first[:, 0] == pytest.approx(0, abs=1e-6)
    assert second[:, 3] == pytest.approx(0, abs=1e-6)
    assert (first[:2, 3] > 1e-3).all()
    assert first[:, 5] == pytest.approx(first[:, 3] / first[:, 4])
    assert controls[:, 2] == pytest.approx(first[:, 3], abs=1e-6)
