"""The MEG pipeline at the report's size: 306 channels x 4 min at 1 kHz, 2,459 sources, 400 parcels."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

import trialwise as tw
from harness import SPEED_HEADER, peak_gigabytes, print_table, seconds, verdict
from trialwise.cleaning import maxwell
from trialwise.sources.lcmv import lcmv
from trialwise.sources.sphere import even_directions

N_SOURCES, N_PARCELS = 2459, 400


def forward_model(info: mne.Info) -> mne.Forward:
    depths = np.random.default_rng(0).uniform(0.025, 0.075, (N_SOURCES, 1))
    directions = even_directions(N_SOURCES, -0.3)
    space = mne.setup_volume_source_space(pos={"rr": directions * depths + [0, 0, 0.04], "nn": directions})
    return mne.make_forward_solution(info, None, space, mne.make_sphere_model((0, 0, 0.04), None))


def pipeline(folder: Path) -> None:
    cleaned = tw.MegPreprocessing(folder / "rest_raw.fif")
    parcels = tw.ParcelSeries(cleaned, leadfield=folder / "rest-fwd.fif", n_parcels=N_PARCELS)
    assert parcels.result["filter"].shape == (N_SOURCES, 306)
    assert len(parcels.to_mne().ch_names) == N_PARCELS


def rows(folder: Path) -> Iterator[tuple[str, ...]]:
    raw = tw.simulate.resting_meg(240, sfreq=1000).raw
    forward = forward_model(raw.info)
    raw.save(folder / "rest_raw.fif")
    forward.save(folder / "rest-fwd.fif")
    part = raw.crop(0, 20).pick("meg")
    peaks: list[float] = []
    whole = seconds(lambda: peaks.append(peak_gigabytes(pipeline, folder)), 1)
    yield "raw file to 400 parcel series, peak memory", f"{peaks[0]:.2f} GB", "3 GB", verdict(peaks[0] <= 3)
    options = {"origin": (0, 0, 0.04), "st_duration": 10, "st_correlation": 0.9}
    tsss = 12 * seconds(lambda: mne.preprocessing.maxwell_filter(part, **options), 1)
    yield "the same, time", f"{whole:.0f} s, {whole / tsss:.1f} × MNE's tSSS alone (scaled from 20 s)", "", ""

    still = 12 * seconds(lambda: maxwell.tsss(part, [], 10, 0.9, None), 1)
    yield "tSSS of a head at rest, 20 s", f"{tsss / still:.1f} × as fast as `maxwell_filter`", "", ""

    covariance, noise = mne.compute_raw_covariance(part), mne.make_ad_hoc_cov(part.info)
    scales, gain = np.sqrt(noise.data), forward["sol"]["data"].reshape(306, -1, 3)
    ours = seconds(
        lambda: lcmv(gain / scales[:, None, None], covariance.data / np.outer(scales, scales), 0.05)
    )
    options = {"noise_cov": noise, "pick_ori": "max-power", "reduce_rank": True}
    theirs = seconds(lambda: mne.beamformer.make_lcmv(part.info, forward, covariance, **options))
    yield (
        "LCMV filters of 2,459 sources",
        f"{ours:.2f} s, {theirs / ours:.1f} × as fast as `make_lcmv`",
        "",
        "",
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as scratch:
        print_table(SPEED_HEADER, rows(Path(scratch)))
