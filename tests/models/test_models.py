"""Protocols, leaks, sets, abstention and files, on simulated features."""

import json

import numpy as np
import pytest
from shuffled_labels import correlation, identifying, leaking
from simulated_cohort import (
    FEW_TREES,
    predictions,
    relabelled,
    run,
    simulated,
    through_a_file,
    with_values,
)

from tapdata.errors import InputError, TapdataError
from tapdata.models import estimators, locate, protocols, saved
from tapdata.models.card import card
from tapdata.models.inputs import Inputs
from tapdata.schema.model import PRESETS, Model
from tapdata.schema.params import Params

EVERY_STEP = {"harmonize": True, "select": [2, 3], "pca": 2, "smote": True, "tune": 3, "estimator": "blend"}


@pytest.mark.parametrize("stated", [{}, EVERY_STEP])
def test_nothing_of_a_held_out_subject_reaches_its_fold(stated):
    data = simulated()
    before = predictions(run(data, folds=3, **stated))
    assert (before.groupby(data.trials.person).fold.nunique() == 1).all()
    # Spoil all of one fold but its first trial's features. That trial's prediction must stay as it was.
    own = (before.fold == 0).to_numpy()
    first, *others = np.flatnonzero(own)
    data.values[others] += 1000
    after = predictions(run(relabelled(data, np.where(own, 4 - data.labels, data.labels)), folds=3, **stated))
    kept = ["score", "expected_score", "set_low", "set_high", "typical_score", "abstain_reason"]
    assert after.iloc[first][kept].tolist() == before.iloc[first][kept].tolist()
    assert (after.expected_score[~own] != before.expected_score[~own]).all()
    assert (before.score - before.observed).abs().mean() < 0.5


@pytest.mark.parametrize("preset", PRESETS)
def test_with_shuffled_labels_and_features_that_name_the_subject_a_preset_stays_at_chance(preset):
    """The presets are cut down for time. validation/shuffled_labels.py runs them as they are."""
    model = Model(preset=preset)
    estimator = estimators.named(model.estimator)
    stated = {"folds": 3, "inner_folds": 2, "tune": min(model.tune, 2), "permutations": 0, "shap_orders": 0}
    stated["protocol"] = "holdout" if model.protocol == "holdout" else "stratified_kfold"
    stated["settings"] = FEW_TREES if "n_trees" in estimator.settings else {}
    if estimator.input == "signal":
        stated["settings"] = {"width": 4, "epochs": 3, "learning_rate": 0.02}
    model = Model(preset=preset, **stated)
    assert correlation(model, identifying(model)) < 0.35
    if preset in ("default", "morinan_2023", "islam_2023"):  # These data do show a leak.
        assert correlation(model, leaking(identifying(model))) > 0.6


@pytest.mark.parametrize("protocol", Model.model_fields["protocol"].annotation.__args__)
def test_a_protocol_tests_each_trial_once_and_never_on_a_person_it_saw(protocol):
    data = simulated(41)
    data.trials.iloc[0, data.trials.columns.get_loc("site_id")] = "b"  # One person is at both sites.
    folds = protocols.outer_folds(data, Model(protocol=protocol))
    assert len(folds) == {"leave_one_subject_out": 41, "leave_one_site_out": 2, "holdout": 6}.get(protocol, 5)
    assert (np.sum([fold.tested for fold in folds], axis=0) == 1).all()
    assert not any(set(data.people[fold.seen]) & set(data.people[fold.tested]) for fold in folds)
    if protocol == "holdout":
        held = folds[-1].tested
        assert not any(fold.seen[held].any() for fold in folds)
        for groups in (data.labels, data.trials.site_id.to_numpy()):
            assert all(
                abs(held[groups == group].sum() - (groups == group).sum() / 4) <= 3 for group in set(groups)
            )
        assert len(run(data, protocol=protocol).learned_from) == (~held).sum()


def test_combat_carries_a_model_to_a_shifted_site():
    data = simulated(80)
    data.values[(data.trials.site_id == "b").to_numpy()] += [3, -6, 20]
    raw, harmonized = (run(data, protocol="leave_one_site_out", harmonize=on) for on in (False, True))
    assert harmonized.held_out["mae"] < 0.5 < 1 < raw.held_out["mae"]
    assert predictions(raw).abstain_reason.str.contains("outside the range").all()
    model = through_a_file(harmonized)
    assert model.answers(data)[0].drop(columns="site_caveat").equals(harmonized.model.predict(data))
    stranger = Inputs(data.trials.assign(site_id="c"), data.values, data.columns)
    assert "new site needs 10" in model.answers(stranger[np.arange(3)])[0].abstain_reason.iloc[0]


@pytest.mark.parametrize("coverage", [0.7, 0.9])
def test_the_sets_cover_as_stated(coverage):
    data = simulated(900, each=1)
    data.values[:] += np.random.default_rng(2).normal(0, 2, data.values.shape)
    assert run(data, estimator="blend", coverage=coverage).held_out["set_coverage"] == pytest.approx(
        coverage, abs=0.03
    )


def test_tuning_finds_the_penalty_that_the_data_need_and_leaves_stated_settings():
    data = simulated()
    data = with_values(data, np.random.default_rng(3).normal(size=(len(data), 30)))
    tuned = run(data, tune=8, folds=2).tables["tuned_settings"]
    assert len(tuned) == 3 and (tuned.value > 10).all()
    assert set(
        run(data, estimator="blend", tune=2, folds=2, settings={"sharpness": 1})
        .tables["tuned_settings"]
        .setting
    ) == {"regularization"}


def test_it_abstains_with_the_reason():
    data = simulated()
    data = Inputs(
        data.trials, np.tile(data.values, 2), [(f"set.{name}", "palm lengths") for name in "abcdef"]
    )
    model, new = run(data).model, data[np.arange(6)]
    new.values[:] = 0
    new.values[3, 2], new.values[4, 1:], new.values[5, :3] = 99, np.nan, 9
    trials = new.trials.assign(
        flags=[["too_short", "hand_lost"], ["hand_lost"], [], [], [], []],
        doubts=[[], ["hand_lost"], [], [], [], []],
        amplitude_unit=["palm lengths", None, "mm", *[None] * 3],
    )
    fine, *reasons = model.predict(Inputs(trials, new.values, new.columns)).abstain_reason
    causes = [
        "poor quality: hand_lost",
        "sizes are in mm",
        "set.c is far outside",
        "only 1 of",
        "3 features are outside",
    ]
    assert fine is None and all(cause in reason for cause, reason in zip(causes, reasons, strict=True))


def test_the_version_follows_data_and_settings():
    def version(data, **stated):
        return run(data, folds=2, **stated).summary["model_version"]

    same, changed = version(simulated()), relabelled(simulated(), 4 - simulated().labels)
    assert same == version(simulated())
    assert (
        len({same, version(simulated(), regularization=2), version(simulated(seed=1)), version(changed)}) == 4
    )


@pytest.mark.parametrize("estimator", ["blend", "random_forest", "lightgbm", "rbf_svm", "naive_bayes"])
def test_awkward_data_give_a_result(estimator):
    data = simulated(10, each=1)
    data = relabelled(data, [1] * 9 + [3])
    data.trials["site_id"], data.values[:, 2] = "a", np.nan
    settings = FEW_TREES if "n_trees" in estimators.named(estimator).settings else {}
    steps = {"harmonize": True, "select": 1, "pca": 5, "smote": True, "shap_orders": 1}
    outcome = run(data, estimator=estimator, settings=settings, folds=20, **steps)
    assert len(predictions(outcome)) == 10 and predictions(outcome).score.iloc[-1] == 1
    for caveat in ("1 trial has the label 3", "for 10 folds", "one site", "1 of the folds had one label"):
        assert caveat in outcome.summary["caveats"]


@pytest.mark.parametrize(
    ("data", "stated", "reason"),
    [
        (relabelled(simulated(), [np.nan] * 120), {}, "no trial has"),
        (simulated(4), {}, "12 and 4"),
        (simulated(4), {"protocol": "holdout"}, "12 and 4"),
        (relabelled(simulated(), [2] * 120), {}, "score is 2"),
        (with_values(simulated(), np.ones((120, 2))), {}, "no feature differs"),
        (simulated()[np.arange(0, 120, 6)], {"protocol": "leave_one_site_out"}, "only a has labels"),
    ],
)
def test_an_untrained_model_says_why(data, stated, reason):
    outcome = run(data, **stated)
    assert reason in outcome.summary["reason"]
    assert not outcome.tables and not outcome.model


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"estimator": "forest"}, "They are blend"),
        ({"settings": {"depth": 3}}, "It has regularization"),
        ({"estimator": "mlp", "settings": {"width": 2.5}}, "whole"),
        ({"estimator": "random_forest", "regularization": 2}, 'no setting "regularization"'),
        ({"estimator": "fcn", "pca": 2}, "cannot have pca"),
    ],
)
def test_settings_that_do_not_fit_the_estimator_are_named(stated, message):
    with pytest.raises(TapdataError, match=message):
        estimators.settings_of(Model(**stated))


def test_a_file_that_is_no_whole_model_is_refused():
    data = simulated()
    whole = saved.document(run(data), Params())
    objects = {"$array": "O", "shape": [1], "values": ["x"]}
    for content, cause in [
        (b"\x80\x04pickle", "not a whole"),
        (b"[]", "not a whole"),
        (whole | {"format_version": 99}, "format 99"),
        (whole | {"fitted": {}}, "lacks"),
        (whole | {"fitted": whole["fitted"] | {"counts": objects}}, "not of numbers"),
        (whole | {"fitted": whole["fitted"] | {"learned": {"over": [0.5]}}}, "shape"),
    ]:
        with pytest.raises(InputError, match=cause):
            saved.Saved.read(
                content if isinstance(content, bytes) else json.dumps(content).encode(), "m"
            ).answers(data)


def test_names_stay_text_in_the_card():
    data = with_values(simulated(), simulated().values, ["set.<b>", "set.[x](y)|", "set.c"])
    outcome = run(data, shap_orders=1)
    text = card(saved.document(outcome, Params()), outcome.tables["shap_values"])
    assert r"set.\<b\>" in text and r"set.\[x\](y)\|" in text


def test_the_reference_model_is_on_request_as_it_does_not_beat_a_constant():
    (model,) = locate.bundled("reference").values()
    assert model.facts["sites"] == ["park"] and all(name.startswith("angle.") for name, _ in model.columns)
    assert not all(one["mae"] < one["mae_best_constant"] for one in model.facts["tested_on"].values())
    assert "florida (best constant" in model.record
