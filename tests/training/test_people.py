"""Nobody is both trained on and held out, whatever they are called."""

import dataclasses

import pytest

import sleepjax as sj
from sleepjax.data.folds import make_fold
from sleepjax.data.writer import write_store
from sleepjax.inference.model import TrainedModel
from sleepjax.networks.architecture import Architecture
from sleepjax.training.config import make_run_config
from sleepjax.training.people import People
from sleepjax.training.results import trained_in_target
from tests.support import TINY, VECTORS, cohort, nights

FRESH = TrainedModel.fresh(Architecture.named("features", VECTORS, "small", TINY))


def renamed(night, person):
    return dataclasses.replace(night, name=f"{person}a", subject=person)


@pytest.fixture(scope="module")
def stores(tiny_store, tmp_path_factory):
    own = list(nights())
    copies = [renamed(night, f"q{(i + 1) % 6}") for i, night in enumerate(own)]
    contents = {
        "renamed": copies,
        "doubled": own + copies[:5],
        "partly": [*copies[1:4], *nights(people=2, seed=1, prefix="t")],
    }
    written = {k: write_store(tmp_path_factory.mktemp(k), v, VECTORS) for k, v in contents.items()}
    return {"plain": tiny_store, None: None, **written}


def signals(*stores):
    return {s.x[night.rows].tobytes() for s in stores if s for night in s.nights}


@pytest.mark.parametrize("folds", [None, 3])
@pytest.mark.parametrize(
    ("source", "target", "method", "options"),
    [
        ("doubled", None, "erm", {}),
        ("doubled", "renamed", "erm", {}),
        ("plain", "plain", "finetune", {}),
        ("plain", "renamed", "finetune", {"selection": "target_labels"}),
        ("plain", "partly", "finetune", {"selection": "target_labels"}),
        ("doubled", "partly", "coral", {}),
    ],
)
def test_no_signal_is_both_trained_on_and_held_out(stores, source, target, method, options, folds):
    config = {"network": TINY, "method": options}
    run = make_run_config(
        stores[source], target=stores[target], method=method, folds=folds, config=config
    )
    for split in run.splits:
        data = split.data(run.plan, run.source, run.target)
        roles = run.plan.roles & {"train", "target", "labelled_target"}
        trained = signals(*map(data.get, roles))
        is_used = "validation" in run.plan.roles or method == "erm" or not folds
        validated = signals(data.get("validation") if is_used else None)
        validated |= signals(data.get("target_validation"))
        tested = signals((run.target or run.source).select(split.test))
        assert trained and (tested if folds else validated)
        assert not trained & (validated | tested) and not validated & tested


@pytest.mark.parametrize("folds", [None, 3])
def test_the_same_people_in_two_montages_keep_their_splits(tiny_store, tmp_path, folds):
    options = {"method": "coral", "folds": folds, "config": {"network": TINY}}
    run = make_run_config(tiny_store, target=cohort(tmp_path, seed=1), **options)
    for i, split in enumerate(run.splits):
        usual = make_fold(tiny_store.subjects, split.test, seed=i)
        assert split.source == dataclasses.replace(usual, test=())
        assert split.target == make_fold(tiny_store.subjects, split.test, 0)
    assert trained_in_target(run.describe(0)) == ([] if folds else list(usual.validation))


def test_a_split_that_parts_two_copies_is_refused(stores):
    split = [sj.Fold(train=("p0", "p1"), test=("q1",))]
    with pytest.raises(sj.InputError, match="p0 and q1 share an identical night"):
        make_run_config(stores["doubled"], method="erm", split=split)


def test_flat_nights_do_not_make_one_person(tiny_store):
    flat = dataclasses.replace(tiny_store, x=0 * tiny_store.x)
    assert not People(flat, dataclasses.replace(flat)).overlap


def test_those_whom_the_initial_model_learned_from_are_not_held_out(stores):
    plain, options = stores["plain"], {"method": "erm", "folds": 2}

    def trained_on(*people):
        hashes = People(plain).digests("source", plain.select(people))
        return dataclasses.replace(FRESH, provenance={"nights": sorted(hashes)})

    run = make_run_config(stores["renamed"], init=trained_on("p0", "p1", "p2"), **options)
    assert [run.scored(0), run.scored(1)] == [["q0", "q4"], ["q5"]]
    assert {p for split in run.splits for p in split.source.validation} <= {"q0", "q4", "q5"}
    with pytest.raises(sj.InputError, match="trained on every test person"):
        make_run_config(stores["renamed"], init=trained_on(*plain.subjects), **options)

    released = {"store": {"fingerprint": plain.fingerprint()}, "subjects": ["p0", "p1"]}
    run = make_run_config(plain, init=dataclasses.replace(FRESH, provenance=released), **options)
    assert [run.scored(0), run.scored(1)] == [["p2", "p4"], ["p3", "p5"]]
