import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from threadpoolctl import threadpool_limits

from trialwise.stats.draws import bootstrap_counts, resample
from trialwise.stats.pvalues import max_statistic_p, step_down_p
from trialwise.stats.rank_correlations import rank_correlation_test
from trialwise.stats.sign_flips import sign_flip_test
from trialwise.stats.summed_t import summed_t_test

seeds = st.integers(0, 2**32 - 1)


def plain_step_down(null, observed):
    order, p, so_far = np.argsort(-observed), np.empty(len(observed)), 0
    for place, hypothesis in enumerate(order):
        count = sum(draw[order[place:]].max() >= observed[hypothesis] for draw in null)
        so_far = p[hypothesis] = max(so_far, (1 + count) / (1 + len(null)))
    return p


@given(seeds, st.integers(1, 12), st.booleans())
def test_step_down_agrees_with_a_plain_loop(seed, n_hypotheses, ties):
    rng = np.random.default_rng(seed)
    null, observed = rng.normal(size=(40, n_hypotheses)), rng.normal(1, 2, n_hypotheses)
    null, observed = null.round(0 if ties else 3), observed.round(0 if ties else 3)
    p = step_down_p(np.array_split(null, 3), observed)
    np.testing.assert_allclose(p, plain_step_down(null, observed))
    single_step = max_statistic_p(null.max(axis=1), observed)
    assert (p <= single_step).all() and p.min() == single_step.min()


def test_draws_do_not_depend_on_the_thread_count():
    def draws():
        blocks = resample(lambda rng, n: bootstrap_counts(rng, 30, n), 95, block=10, seed=3, label="Drawing")
        return np.vstack(list(blocks))

    with threadpool_limits(1):
        alone = draws()
    with threadpool_limits(4):
        assert np.array_equal(draws(), alone)
    assert alone.shape == (95, 30) and (alone.sum(axis=1) == 30).all()
    assert len(np.unique(alone, axis=0)) == 95


@pytest.mark.parametrize("scale", [1, 1e-15])
def test_summed_t_agrees_with_scipy_in_any_unit(scale):
    first, second = np.random.default_rng(0).normal(size=(2, 6, 9)) + np.reshape([0, 0.5], (2, 1, 1))

    def summed(a, b):
        return np.abs(stats.ttest_ind(first_and_second[a], first_and_second[b], equal_var=False)[0]).sum()

    first_and_second, rows = np.vstack([first, second]), np.arange(12)
    exact = stats.permutation_test((rows[:6], rows[6:]), summed, alternative="greater", vectorized=False)
    statistic, p = summed_t_test(first * scale, second * scale, 20_000, seed=0)
    assert statistic == pytest.approx(exact.statistic, rel=1e-5)
    assert p == pytest.approx(exact.pvalue, abs=0.01)


def test_sign_flips_are_exact_for_a_small_group():
    values = np.random.default_rng(1).normal(0.8, 1, size=(7, 1))
    exact = stats.permutation_test((values[:, 0],), np.mean, permutation_type="samples")
    t, p = sign_flip_test(values, 1000, seed=0)
    assert t[0] == pytest.approx(stats.ttest_1samp(values[:, 0], 0).statistic)
    assert p[0] == pytest.approx(exact.pvalue)


def test_rank_correlation_holds_its_error_rate_under_drift_where_the_usual_test_does_not():
    rng = np.random.default_rng(0)
    drifting = np.apply_along_axis(np.convolve, 2, rng.normal(size=(400, 2, 520)), np.ones(20), "valid")
    ours = np.array([rank_correlation_test(*pair) for pair in drifting])
    usual = np.array([stats.spearmanr(*pair) for pair in drifting])
    np.testing.assert_allclose(ours[:, 0], usual[:, 0], atol=1e-6)
    assert 0.02 < np.mean(ours[:, 1] <= 0.05) < 0.09 < np.mean(usual[:, 1] <= 0.05)
