"""The resting-state measures against the usual tools, filtering included, and at the report's size."""

import time

import mne
import numpy as np
from crosci.biomarkers import DFA
from mne.time_frequency import tfr_array_morlet
from mne_connectivity import spectral_connectivity_time

import trialwise as tw
from harness import SPEED_HEADER, peak_gigabytes, print_table, seconds, verdict
from trialwise.dynamics.bands import MEG_FREQUENCIES

FREQUENCIES = np.array(MEG_FREQUENCIES)
PHASE_MEASURES = ["plv", "ciplv", "wpli"]


def noise(n_channels, duration, sfreq):
    samples = np.random.default_rng(0).standard_normal((n_channels, round(duration * sfreq)))
    return mne.io.RawArray(samples, mne.create_info(n_channels, sfreq, "misc"), verbose="error")


def envelopes(raw, channels, frequencies=FREQUENCIES):
    samples = raw.get_data(list(channels))[np.newaxis]
    return np.abs(tfr_array_morlet(samples, raw.info["sfreq"], frequencies, 5, verbose="error")[0])


def per_sample_em(power):
    """Plain EM for two exponentials from one start, until the mean log likelihood gains under 1e-8."""
    x, weight, first, second, before = power / power.mean(), 0.5, 0.3, 1.7, -np.inf
    for _ in range(1000):
        low, high = weight / first * np.exp(-x / first), (1 - weight) / second * np.exp(-x / second)
        likelihood, share = np.log(low + high).mean(), low / (low + high)
        if likelihood - before < 1e-8:
            break
        before, weight, moment = likelihood, share.mean(), share @ x / len(x)
        first, second = moment / weight, (1 - moment) / (1 - weight)
    return likelihood


def ratio(what, ours, peer, target):
    measured = f"{ours:.2f} s against {peer:.0f} s: {peer / ours:.0f} times faster"
    return what, measured, f"{target} times", verdict(peer / ours >= target)


def against_peers(sfreq):
    raw, size = noise(32, 240, sfreq), f"32 channels × 4 min at {sfreq:g} Hz × 26 frequencies"

    def crosci():
        for envelope in envelopes(raw, range(4)).swapaxes(0, 1):
            DFA(np.ascontiguousarray(envelope), sfreq, [2, 24], [2, 24])

    ours = seconds(lambda: tw.DetrendedFluctuation(raw, windows=(2, 24)).result)
    yield ratio(
        f"DFA, {size}; MNE's Morlet and crosci, scaled from 4 channels", ours, 8 * seconds(crosci, 1), 10
    )

    def mne_connectivity():
        samples, settings = raw.get_data()[np.newaxis], {"sfreq": sfreq, "n_cycles": 5, "verbose": "error"}
        spectral_connectivity_time(samples, FREQUENCIES[[6, 19]], PHASE_MEASURES, **settings)

    ours = seconds(lambda: tw.Connectivity(raw, measures=PHASE_MEASURES).result)
    what = f"PLV, ciPLV and wPLI, {size}; `spectral_connectivity_time`, scaled from 2 frequencies"
    yield ratio(what, ours, 13 * seconds(mne_connectivity, 1), 20)

    ours = seconds(lambda: tw.Bistability(raw).result)
    peer = seconds(lambda: [per_sample_em(one**2) for one in envelopes(raw, [0], FREQUENCIES[::4])[0]], 1)
    what = f"Bistability, {size}; MNE's Morlet and per-sample EM, scaled from 7 fits"
    yield ratio(what, ours, peer * 32 * 26 / 7, 100)


def at_report_size(name):
    raw = noise(400, 240, 1000)
    for kind in name.split():
        # Cross-frequency coupling would stop at 20 Hz by default.
        assert getattr(tw, kind)(raw, frequencies=FREQUENCIES).result.sizes["frequency"] == 26


def report_size():
    for name in (
        "DetrendedFluctuation Bistability",
        "PhaseAutocorrelation",
        "Connectivity",
        "PhaseLags",
        "CrossFrequencyCoupling",
    ):
        start = time.perf_counter()
        peak = peak_gigabytes(at_report_size, name)
        what = f"`{name.replace(' ', '` and `')}`, 400 parcels × 4 min at 1 kHz × 26 frequencies"
        measured = f"{peak:.2f} GB, data included; {time.perf_counter() - start:.0f} s from a new process"
        yield what, measured, "3 GB", verdict(peak <= 3)


def growth():
    short, long = noise(32, 240, 1000), noise(32, 2400, 1000)
    for kind in (tw.DetrendedFluctuation, tw.Bistability, tw.Connectivity):
        once, tenfold = (
            seconds(lambda raw=raw, kind=kind: kind(raw).result, n) for raw, n in ((short, 3), (long, 1))
        )
        what = f"`{kind.__name__}`, 32 parcels at 1 kHz, 40 min against 4 min"
        measured = f"{tenfold:.1f} s against {once:.2f} s: {tenfold / once:.1f} times as long"
        yield what, measured, "linear (at most 13 times)", verdict(tenfold / once <= 13)


def rows():
    warm_up = noise(4, 60, 250)
    for kind in (tw.DetrendedFluctuation, tw.Bistability, tw.Connectivity, tw.PhaseLags):
        assert kind(warm_up).result.sizes["channel"] == 4
    yield from against_peers(250)
    yield from against_peers(1000)
    yield from report_size()
    yield from growth()


if __name__ == "__main__":
    print_table(SPEED_HEADER, rows())
