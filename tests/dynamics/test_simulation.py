import numpy as np
import pytest

import trialwise as tw


def test_everything_planted_is_found():
    raw, truth = tw.simulate.resting_dynamics(duration=600)
    alpha = truth.dropna("channel", subset=["exponent"])
    at_alpha = {"channels": list(alpha.channel.values), "frequencies": truth.alpha_frequency.item()}
    exponents = tw.DetrendedFluctuation(raw, **at_alpha).result.exponent[:, 0]
    assert abs((exponents - alpha.exponent).mean()) < 0.05
    lengths = tw.PhaseAutocorrelation(raw, **at_alpha).result.length[:, 0]
    np.testing.assert_allclose(lengths, alpha.phase_length, rtol=0.2)
    bis = tw.Bistability(raw, frequencies=truth.bistable_frequency.max().item()).result.bis[:, 0]
    assert bis.idxmax() == truth.bistable_frequency.idxmax() and bis.max() > 100
    errors = {}
    for name in truth.link.values:
        link = {
            key.removeprefix("link_"): value.item()
            for key, value in truth.sel(link=name).items()
            if "link_" in key
        }
        pair = {"channels": [link["channel"], link["other"]], "frequencies": link["frequency"]}
        if link["ratio"] == 1:
            errors[name] = tw.PhaseLags(raw, n_surrogates=0, **pair).result.lag[0, 1].item() - link["lag"]
        else:
            kind = "pac" if name == "pac" else "cfs"
            edge = tw.CrossFrequencyCoupling(raw, **pair).result.isel(channel=0, other=1, frequency=0)
            assert edge[kind].idxmax() == link["ratio"]
            assert edge[f"{kind}_kept"].sel(ratio=link["ratio"]) == (name != "spurious")
    assert errors.pop("lagged") == pytest.approx(0, abs=0.05) and errors.pop("mixed") == pytest.approx(
        0, abs=0.05
    )
    # The wave is weak: one of its five steps scatters by 0.05 rad.
    assert np.mean(list(errors.values())) == pytest.approx(0, abs=0.05)
