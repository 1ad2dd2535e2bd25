import mne
import numpy as np
import pytest
from scipy.io import savemat

import trialwise as tw
from trialwise.simulate.tms_head import person
from trialwise.sources import inverse
from trialwise.sources.leadfield_files import as_leadfield, read_leadfield
from trialwise.sources.sphere import Shells, even_directions, sphere_gain


def planted(info, field, noise=0.01):
    """A wave at 30 ms on white noise, which is a share of its peak."""
    times = np.arange(-200, 100) / 1000
    data = np.outer(field, 1e-8 * np.exp(-np.square((times - 0.03) / 0.01)))
    return mne.EvokedArray(
        data + np.random.default_rng(0).normal(0, noise * np.abs(data).max(), data.shape), info, -0.2
    )


def superficial(forward, count):
    rr = forward["source_rr"]
    height = np.linalg.norm(rr - rr.mean(axis=0), axis=1) * (rr[:, 2] > rr[:, 2].mean() + 0.02)
    return np.random.default_rng(0).choice(np.flatnonzero(height > 0.05), count, replace=False)


def test_the_sphere_is_the_closed_form_at_its_centre_and_mnes_model_elsewhere():
    electrodes, centre = 0.09 * even_directions(32, -0.3), np.zeros(3)
    gain = sphere_gain(electrodes, centre[np.newaxis], centre, 0.09, Shells((0.9, 1), (0.33, 0.33)))
    np.testing.assert_allclose(gain[:, 0], 3 * electrodes / (4 * np.pi * 0.33 * 0.09**3), atol=1e-9)

    info, shells = mne.create_info(32, 1000, "eeg"), Shells()
    info.set_montage(
        mne.channels.make_dig_montage(dict(zip(info.ch_names, electrodes, strict=True)), coord_frame="head")
    )
    sphere = mne.make_sphere_model(centre, 0.09, relative_radii=shells.radii, sigmas=shells.conductivities)
    places = even_directions(20) * np.linspace(0.02, 0.07, 20)[:, np.newaxis]
    sources = mne.setup_volume_source_space(pos={"rr": places, "nn": even_directions(20)})
    peer = mne.make_forward_solution(info, None, sources, sphere)["sol"]["data"]
    # MNE approximates the series by three dipoles.
    np.testing.assert_allclose(
        sphere_gain(electrodes, places, centre, 0.09, shells).reshape(32, -1),
        peer,
        atol=0.015 * np.abs(peer).max(),
    )


def test_dipoles_planted_in_another_head_model_are_found(pair, forward):
    field, rng = as_leadfield(forward), np.random.default_rng(1)
    for source in superficial(forward, 4):
        direction = rng.normal(size=3)
        evoked = planted(pair[0].info, field.gain[:, source] @ direction)
        by_sphere, exact = tw.DipoleScan(evoked).result, tw.DipoleScan(evoked, leadfield=forward).result
        assert by_sphere.sizes["source"] == 15_000 and by_sphere.reliable
        assert np.linalg.norm(by_sphere.position - field.positions[source]) < 0.015
        assert exact.best_source == source
        np.testing.assert_allclose(exact.orientation * exact.amplitude, 1e-8 * direction, atol=1e-9)


def test_weighting_by_the_noise_keeps_ongoing_activity_from_pulling_the_dipole(pair, forward):
    field, (source, other) = as_leadfield(forward), superficial(forward, 2)
    evoked = planted(pair[0].info, field.gain[:, source, 2])
    ongoing = np.outer(field.gain[:, other, 0], np.cos(2 * np.pi * 10 * (evoked.times - 0.03)))
    evoked.data += ongoing * np.linalg.norm(evoked.data[:, 230]) / np.linalg.norm(ongoing[:, 230])
    weighted, plain = (
        tw.DipoleScan(evoked, leadfield=forward, time=0.03, baseline=one).result for one in ("auto", None)
    )
    assert weighted.best_source == source != plain.best_source
    np.testing.assert_array_equal(weighted.position_published, plain.position)
    assert weighted.gof < weighted.gof_published == plain.gof


def test_sources_allow_for_the_components_that_the_preprocessing_removed(pair, forward):
    field, source, rng = as_leadfield(forward), superficial(forward, 1)[0], np.random.default_rng(0)
    own, info = field.gain[:, source, 2], pair[0].info
    evoked = planted(info, own)
    # An artefact that resembles the source, so that its removal distorts the source's map.
    artefact = np.outer(1e-7 * (own + own.std() * rng.normal(size=62)), rng.laplace(size=300) ** 3)
    artefact += rng.normal(0, 3e-8 * own.std(), artefact.shape)  # It all cancels in the average.
    epochs = mne.EpochsArray([evoked.data + artefact, evoked.data - artefact], info, tmin=-0.2)
    off = dict.fromkeys(("band", "notch", "pulse_window", "baseline"))
    clean = tw.TmsPreprocessing(epochs, reject_first=[0], second_ica=False, bad_channels=[], **off)
    scan = tw.DipoleScan(clean, leadfield=forward, time=0.03, baseline=None).result
    assert scan.best_source == source
    # With the one true source in the lead field, its current comes back at the planted size.
    currents = [
        tw.MinimumNorm(one, leadfield=own[:, np.newaxis], baseline=None, snr=1000).result.activity[0, 230]
        for one in (clean, clean.to_mne())
    ]
    assert currents[0] == pytest.approx(1e-8, rel=0.05) and currents[1] != pytest.approx(1e-8, rel=0.2)


def test_goodness_of_fit_is_that_of_least_squares_even_for_a_silent_orientation():
    rng = np.random.default_rng(0)
    gain, data = rng.normal(size=(9, 5, 3)), rng.normal(size=(9, 2))
    gain[:, 1, 2], gain[:, 2, 0] = gain[:, 1, 0] - gain[:, 1, 1], 0
    fitted = np.array([one @ np.linalg.lstsq(one, data)[0] for one in gain.swapaxes(0, 1)])
    wanted = 1 - np.square(data - fitted).sum(axis=1) / np.square(data).sum(axis=0)
    np.testing.assert_allclose(inverse.goodness_of_fit(inverse.dipole_bases(gain), data), wanted.T)


@pytest.mark.parametrize(
    "settings", [{"n_components": 12}, {"mode": "window", "n_components": 3, "artifact_window": (0, 0.03)}]
)
def test_after_ssp_sir_the_fit_goes_through_the_operator(pair, forward, settings):
    source = superficial(forward, 1)[0]
    evoked = planted(pair[0].info, as_leadfield(forward).gain[:, source, 2], noise=1e-4)
    control = pair[1].crop(evoked.tmin, evoked.tmax)
    cleaning = tw.SspSir(evoked, control=control, **settings)
    through, plain = (
        tw.DipoleScan(one, leadfield=forward, time=0.03).result for one in (cleaning, cleaning.to_mne())
    )
    assert through.best_source == source and through.gof > 0.9999 and plain.gof < through.gof


@pytest.mark.parametrize("fixed", [True, False])
def test_minimum_norm_is_mnes(pair, forward, fixed):
    evoked = pair[0].crop(-0.2, 0.1).set_eeg_reference(projection=True).apply_proj()
    evoked.apply_baseline((-0.2, -0.002))
    if fixed:
        normals = even_directions(forward["nsource"])
        sphere = mne.make_sphere_model("auto", "auto", evoked.info)
        sources = mne.setup_volume_source_space(pos={"rr": forward["source_rr"], "nn": normals})
        forward = mne.convert_forward_solution(
            mne.make_forward_solution(evoked.info, None, sources, sphere), force_fixed=True
        )
    quiet = evoked.data[:, :199]
    noise = quiet @ quiet.T / 199
    noise += 0.1 * np.trace(noise) / 61 * np.eye(62)
    covariance = mne.Covariance(noise, evoked.ch_names, [], evoked.info["projs"], 199)
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, covariance, loose=float(not fixed), depth=None
    )
    peer = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "MNE").data
    z = (peer - peer[:, :199].mean(axis=1, keepdims=True)) / peer[:, :199].std(axis=1, keepdims=True)
    np.testing.assert_allclose(
        tw.MinimumNorm(evoked, leadfield=forward, depth=0).result.activity, z, atol=2e-3
    )


def test_depth_weighting_follows_the_formula(pair):
    rng = np.random.default_rng(0)
    gain = rng.normal(size=(62, 90)) * rng.uniform(0.3, 1, 90)
    gain -= gain.mean(axis=0)
    weighted = gain / np.linalg.norm(gain, axis=0)
    signal = weighted @ gain.T
    wanted = weighted.T @ np.linalg.solve(signal + np.trace(signal) / 61 / 9 * np.eye(62), pair[0].data)
    result = tw.MinimumNorm(pair[0], leadfield=gain, baseline=None).result
    np.testing.assert_allclose(result.activity, wanted, atol=1e-5 * np.abs(wanted).max())
    assert result.activity.units == "A·m"


def test_a_group_of_different_heads_peaks_under_the_coil(group):
    teps = [one.copy().crop(-0.2, 0.1) for one in group[0][:3]]
    for channel in teps[1].info["chs"]:
        channel["loc"][:3] *= 1.1
    at_p30 = tw.MinimumNorm(teps).result.activity.sel(time=0.03)
    best = at_p30[at_p30.values.argmax()]
    planted_at = person(np.random.default_rng([0, 0])).positions[0]
    assert np.linalg.norm([best.x, best.y, best.z] - planted_at) < 0.015


def test_lead_field_files(forward, tmp_path):
    field = as_leadfield(forward)
    gain = field.matrix
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward)
    savemat(tmp_path / "openmeeg.mat", {"linop": gain})
    (tmp_path / "gain.bin").write_bytes(
        np.array(gain.shape, "<u4").tobytes() + gain.T.astype("<f8").tobytes()
    )
    np.save(tmp_path / "gain.npy", gain)
    np.savetxt(tmp_path / "gain.txt", gain)
    np.savez(tmp_path / "gain.npz", gain=gain, channels=field.channels, positions=field.positions)
    for file in list(tmp_path.iterdir()):
        np.testing.assert_allclose(read_leadfield(file).matrix, gain, rtol=1e-6)
    (tmp_path / "gain.bin").write_bytes((tmp_path / "gain.bin").read_bytes()[:-8])
    (tmp_path / "openmeeg.mat").write_bytes(b"not MATLAB")
    for name, message in (
        ("gain.bin", "truncated"),
        ("openmeeg.mat", "Cannot read"),
        ("no.mat", "does not exist"),
    ):
        with pytest.raises(tw.InputError, match=message):
            read_leadfield(tmp_path / name)


def test_a_brainstorm_head_model_is_named_by_its_channel_file_and_turned(pair, forward, tmp_path):
    field, normals = as_leadfield(forward), even_directions(forward["nsource"])

    def turned(xyz):
        return np.stack([xyz[..., 1], -xyz[..., 0], xyz[..., 2]], axis=-1)

    rows = turned(field.gain[::-1]).reshape(62, -1)
    model = {
        "Gain": np.vstack([rows[:1] * np.nan, rows]),
        "GridLoc": turned(field.positions),
        "GridOrient": turned(normals),
    }
    savemat(tmp_path / "headmodel_surf_openmeeg.mat", model)
    channels = np.array(
        [(name, "EEG") for name in ["VEOG", *field.channels[::-1]]], [("Name", "O"), ("Type", "O")]
    )
    savemat(tmp_path / "channel.mat", {"Channel": channels})
    found = tw.DipoleScan(pair[0], leadfield=tmp_path / "headmodel_surf_openmeeg.mat", time=0.03).result
    wanted = tw.DipoleScan(pair[0], leadfield=forward, time=0.03).result
    np.testing.assert_allclose(
        [found.position, found.orientation], [wanted.position, wanted.orientation], atol=1e-6
    )
    constrained = (
        read_leadfield(tmp_path / "headmodel_surf_openmeeg.mat")
        .for_channels(field.channels)
        .normal_to_cortex()
    )
    np.testing.assert_allclose(constrained.matrix, (field.gain * normals).sum(axis=2), atol=1e-4)


def test_the_real_average_goes_through_peaks_muscle_mode_and_the_scan(real_tep):
    n100 = tw.TepComparison(real_tep).result.sel(peak="N100", subject=0)
    assert n100.peak_latency == pytest.approx(0.115, abs=0.002)
    assert n100.peak_amplitude == pytest.approx(-7e-6, abs=1e-7)
    cleaning = tw.SspSir(real_tep)
    assert cleaning.result.cleaned.sel(channel="C3", time=0.115) == pytest.approx(-7e-6, rel=0.25)
    dipole = tw.DipoleScan(cleaning, time=0.055).result
    assert dipole.position[0] < 0 and dipole.gof > 0.8
