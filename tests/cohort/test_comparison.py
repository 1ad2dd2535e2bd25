import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import trialwise as tw
from trialwise.stats.between_participants import permutation_test
from trialwise_app.cli import main


def test_the_planted_difference_is_found_where_it_is(study):
    result = tw.GroupComparison(study.out).result
    assert "no result: 'sub-15'" in result.notes
    found = result.p.to_series()[lambda p: p <= 0.05].index
    assert {(channel, 10.0) for channel in ("P3", "P4", "O1", "O2")} <= set(found)
    assert all(channel[0] in "PO" and 8 <= frequency <= 12 for channel, frequency in found)
    alpha = result.sel(channel="O1", frequency=10)
    assert alpha.group_mean.sel(group="patient") / alpha.group_mean.sel(group="control") == pytest.approx(
        0.5, 0.25
    )
    logs = [np.log(alpha.value[alpha.level == name]) for name in ("patient", "control")]
    assert alpha.statistic.item() == pytest.approx(stats.ttest_ind(*logs, equal_var=False).statistic)


def test_a_quantity_is_correlated_and_groups_can_be_ordered(study):
    by_age = tw.GroupComparison(study, by="age", n_resamples=499).result
    assert "group" not in by_age.dims and by_age.p.min() > 0.05
    turned = tw.GroupComparison(study, groups=["patient", "control"], n_resamples=99).result
    assert turned.statistic.sel(channel="O1", frequency=10) > 4


@given(st.integers(0, 1000), st.sampled_from([2, 3, None]), st.booleans())
def test_statistics_match_scipy_with_gaps_and_in_tesla(seed, n_groups, gaps):
    rng = np.random.default_rng(seed)
    values, design = rng.normal(3, 1, (15, 3)), np.arange(15) % n_groups if n_groups else rng.normal(size=15)
    if gaps:
        values[rng.choice(15, 3), [0, 0, 1]] = np.nan
    found, _ = permutation_test(1e-15 * values, design, grouped=bool(n_groups), n_draws=19, seed=0)
    for column, statistic in zip(values.T, found, strict=True):
        y, x = column[np.isfinite(column)], design[np.isfinite(column)]
        if n_groups == 2:
            expected = stats.ttest_ind(y[x == 1], y[x == 0], equal_var=False).statistic
        elif n_groups:
            expected = stats.f_oneway(*(y[x == group] for group in range(3))).statistic
        else:
            expected = (line := stats.linregress(x, y)).slope / line.stderr
        assert statistic == pytest.approx(expected)


def test_p_matches_the_enumeration_of_all_labellings():
    values, design = np.random.default_rng(1).normal(size=(9, 4)), np.arange(9) < 4
    values[design, 0] += 2.5
    masks = (np.isin(np.arange(9), chosen) for chosen in itertools.combinations(range(9), 4))
    null = np.abs([stats.ttest_ind(values[m], values[~m], equal_var=False).statistic for m in masks])
    order = np.argsort(-null[0])
    exact = [np.mean(null[:, order[k:]].max(axis=1) >= null[0, one] - 1e-9) for k, one in enumerate(order)]
    _, p = permutation_test(np.c_[values, np.ones(9)], design, grouped=True, n_draws=20_000, seed=0)
    assert p[order] == pytest.approx(np.maximum.accumulate(exact), abs=0.012) and np.isnan(p[4])


def test_runs_are_averaged_and_a_bad_channel_costs_only_its_owner(own_bids, tmp_path):
    for file in sorted((own_bids / "sub-02/eeg").iterdir()):
        copy = own_bids / "sub-01/ses-b/eeg" / file.name.replace("sub-02", "sub-01_ses-b")
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(file.read_bytes().replace(b"sub-02", b"sub-01_ses-b"))
    channels = own_bids / "sub-03/eeg/sub-03_task-rest_channels.tsv"
    channels.write_bytes(channels.read_bytes().replace(b"good", b"bad", 1))
    summary = tw.run_batch([{"name": "resting-spectrum"}], own_bids, tmp_path / "out", workers=0)
    result = tw.GroupComparison(summary, n_resamples=19).result
    own = [tw.load_result(file).asd.values for file in summary.out.glob("sub-01/**/*.nc")]
    assert len(own) == 2 and "averaged for 1 participant" in result.notes
    np.testing.assert_allclose(result.value.sel(participant="sub-01"), np.mean(own, axis=0))
    assert np.isnan(result.value.sel(channel="F3", frequency=10)).values.tolist() == [
        False,
        False,
        True,
        False,
    ]


def test_an_edited_table_is_followed_and_odd_designs_are_explained(study, tmp_path):
    out = shutil.copytree(study.out, tmp_path / "out")
    comparison = tw.GroupComparison(out, n_resamples=99)
    assert comparison.result.sizes["group"] == 2
    table = pd.read_csv(out / "participants.tsv", sep="\t")
    table["diagnosis"] = ["AD", "MCI", "HC"] * 4 + ["rare", "n/a", "HC"]
    table.to_csv(out / "participants.tsv", sep="\t", index=False)
    assert list(comparison.result.group.values) == ["AD", "HC", "MCI"]
    assert (
        "no diagnosis: 'sub-14'" in comparison.result.notes
        and "two participants: 'rare'" in comparison.result.notes
    )
    for options, cause in [
        ({"by": "diagnose"}, "Did you mean 'diagnosis'"),
        ({"groups": ["AD"]}, "needs two groups"),
        ({"measure": "nothing"}, "Unknown measure"),
        ({"measure": "n_segments"}, "it is constant"),
    ]:
        with pytest.raises(tw.InputError, match=cause):
            _ = tw.GroupComparison(out, **options).result
    with pytest.raises(tw.InputError, match="holds no Trialwise derivatives"):
        _ = tw.GroupComparison(tmp_path).result


def test_the_command_line_writes_the_same_result(study, tmp_path):
    assert (
        main(["run", "group-comparison", str(study.out), "--set", "n_resamples=99", "--out", str(tmp_path)])
        == 0
    )
    direct = tw.GroupComparison(study.out, n_resamples=99).result
    xr.testing.assert_equal(tw.load_result(tmp_path / "result.nc"), direct)
