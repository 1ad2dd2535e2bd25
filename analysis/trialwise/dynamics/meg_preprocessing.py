"""From a raw resting recording to clean, padded epochs (section 6.1.4)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import mne
import numpy as np
import xarray as xr

from trialwise.base.parameters import Count, Quantity, is_auto, or_default
from trialwise.base.provenance import variable
from trialwise.base.stages import resolved, stage
from trialwise.cleaning import resting_artefacts as artefacts
from trialwise.cleaning.component_labels import Label
from trialwise.cleaning.ica import Decomposition
from trialwise.cleaning.resting_artefacts import covered, runs
from trialwise.cleaning.resting_components import BRAIN, ComponentKinds, label_components, parse_kinds
from trialwise.cleaning.selections import Rejected, in_force, outdated_note
from trialwise.cleaning.sobi import sobi
from trialwise.core.errors import InputError
from trialwise.core.limits import check_memory
from trialwise.core.parallel import parallel_map
from trialwise.core.progress import track
from trialwise.core.types import Array
from trialwise.core.units import counted
from trialwise.dynamics.meg_filtering import MegFiltering
from trialwise.dynamics.narrow_band import SECONDS
from trialwise.dynamics.sensor_data import channels_of_kind, frontness, type_scales, unapplied_projector
from trialwise.io.channels import read_channels
from trialwise.io.derived import Derivation, mark_derivation

_FIT_RATE, _FIT_BAND = 200.0, (1.0, 70.0)
_MOST_COMPONENTS = 80  # what SSS leaves at most
_MARGIN = 0.1  # s around each artefact
_NEAR_EYES, _FRONT_THIRD = 0.95, 2 / 3


@dataclass(frozen=True)
class FitData:
    """What SOBI sees: the good channels, band-passed, at every `step`th sample, and divided by `scales`."""

    samples: Array
    step: int
    scales: Array


def _threshold(default: float, doc: str) -> Quantity:
    return Quantity(default, bounds=(1, math.inf), can_be_off=True, doc=doc)


class MegPreprocessing(MegFiltering):
    """tSSS, artefact detection, SOBI and padded epochs, for resting MEG or EEG."""

    jump_threshold = _threshold(20.0, "A jump is a step of this many times a channel's usual change.")
    muscle_threshold = _threshold(
        2.5, "Muscle raises the amplitude at 110–140 Hz to this many times its median."
    )
    ocular_threshold = _threshold(5.0, "A blink reaches this many robust standard deviations near the eyes.")
    n_components = Count(
        bounds=(2, math.inf),
        label="Components",
        doc="Dimensions that SOBI separates. Unset: the rank, up to 80.",
    )
    labels = ComponentKinds(
        None, can_be_off=True, doc="Your own labels (eye, heart, noise or brain), such as 3=heart, 7=brain."
    )
    reject = Rejected(
        label="Rejected components", doc="Components to remove. Unset: all not labelled as brain."
    )
    epoch_length = Quantity(
        4.0, unit=SECONDS, bounds=(0.05, math.inf), doc="Length of an epoch without its padding."
    )
    padding = Quantity(
        2.0, unit=SECONDS, bounds=(0, math.inf), doc="Real data kept at each end, for filters."
    )
    min_epochs = Count(
        20, bounds=(1, math.inf), label="Fewest epochs", doc="With fewer, the recording is refused."
    )

    def _samples_in(self, seconds: float) -> int:
        return round(seconds * self._raw.info["sfreq"])

    def _widened(self, mask: Array) -> Array:
        return covered(runs(mask), len(mask), self._samples_in(_MARGIN))

    @stage
    def _rows(self) -> Array:
        """Of the good scalp channels among `_sensors`."""
        return np.flatnonzero([name not in self._sensors.info["bads"] for name in self._channels])

    @property
    def _good(self) -> list[str]:
        channels = self._channels
        return [channels[row] for row in self._rows]

    def _helper_rows(self, kind: str) -> Array:
        raw = self._raw
        names = [name for name in channels_of_kind(raw.info, kind) if name not in raw.info["bads"]]
        return np.nan_to_num(np.reshape(list(read_channels(raw, names)), (len(names), raw.n_times)))

    # Artefacts, as masks over the samples.

    def _recorded(self) -> Iterator[Array]:
        """Before tSSS, which smears a jump over all channels and hides a burst only in part."""
        bad = self._bad_channels
        return read_channels(self._raw, [name for name in self._channels if name not in bad])

    @stage
    def _jumps(self) -> Array:
        raw = self._raw
        if self.jump_threshold is None:
            return np.zeros(raw.n_times, dtype=bool)
        found = artefacts.jumps(self._recorded(), self._spans, raw.n_times, self.jump_threshold)
        return covered(found, raw.n_times, self._samples_in(_MARGIN))

    @stage
    def _unbroken(self) -> Array:
        """The spans between gaps and jumps, which no filter or padding leaves."""
        spans = artefacts.without(self._spans, self._jumps)
        if not len(spans):
            raise InputError(
                "The whole recording counts as jumps. Mark bad channels, or raise jump_threshold."
            )
        return spans

    @stage
    def _muscle_score(self) -> Array:
        info = self._raw.info
        if (band := artefacts.muscle_band(info["sfreq"], info["lowpass"])) is None:
            return np.zeros(self._raw.n_times)
        return artefacts.muscle_score(
            self._recorded(), self._raw.n_times, band, info["sfreq"], self._unbroken
        )

    @stage
    def _muscle(self) -> Array:
        return self._widened(self._muscle_score > (self.muscle_threshold or math.inf))

    @stage
    def _near_eyes(self) -> Array:
        """Places among the good channels."""
        return np.flatnonzero(frontness(self._sensors.info, self._good) >= _NEAR_EYES)

    def _ocular_score_of(self, *groups: Array) -> Array:
        sfreq = self._raw.info["sfreq"]
        scores = [artefacts.ocular_score(rows, sfreq, self._unbroken) for rows in groups if len(rows)]
        return np.max([np.zeros(self._raw.n_times), *scores], axis=0)

    @stage
    def _ocular_score(self) -> Array:
        frontal = self._sensors.samples[self._rows[self._near_eyes]].astype(float)
        return self._ocular_score_of(frontal, *self._helper_rows("eog")[:, np.newaxis])

    @stage
    def _blinks(self) -> Array:
        return self._widened(self._ocular_score > (self.ocular_threshold or math.inf)) & ~self._muscle

    @stage
    def _ocular_score_after(self) -> Array:
        operator = np.zeros((len(self._near_eyes), len(self._sensors.samples)), dtype=np.float32)
        operator[:, self._rows] = self._operator[self._near_eyes]
        return self._ocular_score_of((operator @ self._sensors.samples).astype(float))

    @stage
    def _remaining(self) -> dict[str, Array]:
        """What no epoch may touch. Of the blinks, those that outlast the removal of components."""
        blinks, limit = runs(self._blinks), self.ocular_threshold or math.inf
        # With no channel known to lie near the eyes, only the removal of an eye component vouches for them.
        unchecked = not len(self._near_eyes) and all(
            self._labels_in_use[k].name != "eye" for k in self._reject
        )
        lasting = [unchecked or self._ocular_score_after[start:stop].max() > limit for start, stop in blinks]
        ocular = covered(blinks[np.array(lasting, dtype=bool)], self._raw.n_times)
        return {"jump": self._jumps, "muscle": self._muscle, "ocular": ocular}

    # Components.

    def _for_fitting(self, rows: Array) -> Array:
        sfreq = self._raw.info["sfreq"]
        return artefacts.filtered(rows, _FIT_BAND, sfreq, self._unbroken)[
            :, :: max(int(sfreq // _FIT_RATE), 1)
        ]

    @stage
    def _fit_data(self) -> FitData:
        sensors, spans, sfreq = self._sensors, self._unbroken, self._raw.info["sfreq"]
        step, rows = max(int(sfreq // _FIT_RATE), 1), self._rows

        def thinned(some: Array) -> Array:
            return artefacts.filtered(sensors.samples[some], _FIT_BAND, sfreq, spans)[:, ::step].astype(
                np.float32
            )

        samples = np.vstack(
            list(parallel_map(thinned, np.array_split(rows, -(-len(rows) // 8)), "Filtering"))
        )
        scales = type_scales(sensors.info, self._good, np.array([row.std(dtype=float) for row in samples]))
        samples /= scales[:, np.newaxis]
        return FitData(samples, step, scales)

    @stage
    def _fitted(self) -> Array:
        """The samples of `_fit_data` that SOBI uses."""
        usable = (covered(self._unbroken, self._raw.n_times) & ~self._muscle)[:: self._fit_data.step]
        if usable.sum() < 16:
            raise InputError("Almost no time is free of muscle and jumps. Raise their thresholds.")
        return usable

    @stage
    def _sobi(self) -> Decomposition:
        data, most = self._fit_data, or_default(self.n_components, _MOST_COMPONENTS)
        found = sobi(data.samples, self._raw.info["sfreq"] / data.step, usable=self._fitted, most=most)
        if not is_auto(self.n_components) and len(found) < most:
            raise InputError(f"n_components is {most}, but the signals have rank {len(found)}. Lower it.")
        return found

    @resolved
    def _n_components(self) -> int:
        return len(self._sobi)

    @stage
    def _courses(self) -> Array:
        return self._sobi.unmixing.astype(np.float32) @ self._fit_data.samples

    @stage
    def _suggested_labels(self) -> list[Label]:
        used, step = self._fitted, self._fit_data.step
        eog, ecg = (self._for_fitting(self._helper_rows(kind))[:, used] for kind in ("eog", "ecg"))
        front = frontness(self._sensors.info, self._good)
        return label_components(
            self._courses[:, used].astype(float),
            self._sobi.maps,
            self._raw.info["sfreq"] / step,
            eog=eog,
            ecg=ecg,
            blinks=self._blinks[::step][used],
            front=front >= _FRONT_THIRD if front.any() else np.ones(len(front), dtype=bool),
        )

    @stage
    def _labels_in_use(self) -> list[Label]:
        labels, own = self._suggested_labels, parse_kinds(self.labels or "")
        if max(own, default=0) >= len(labels):
            raise InputError(f"labels names component {max(own)}, but they run from 0 to {len(labels) - 1}.")
        return [Label(own[k], "your label") if k in own else label for k, label in enumerate(labels)]

    @resolved
    def _reject(self) -> tuple[int, ...]:
        suggested = [number for number, label in enumerate(self._labels_in_use) if label.name != BRAIN]
        return in_force("reject", self.reject, suggested, len(self._sobi), self._sobi.key)

    @stage
    def _operator(self) -> Array:
        """(good channel, good channel), in the channels' own units."""
        scales = self._fit_data.scales
        return scales[:, np.newaxis] * self._sobi.without(self._reject) / scales

    # Epochs.

    @property
    def _epoch_samples(self) -> tuple[int, int]:
        """Of an epoch, and of the padding at each end."""
        return max(self._samples_in(self.epoch_length), 1), self._samples_in(self.padding)

    def _check_count(self, starts: Array, cause: str) -> None:
        if len(starts) < self.min_epochs:
            raise InputError(
                f"Too few clean epochs: {len(starts)} of {self.epoch_length:g} s with {self.padding:g} s of "
                f"padding, and min_epochs is {self.min_epochs}. {cause} Lower min_epochs, epoch_length or "
                "padding."
            )

    def _check_request(self) -> None:
        """What can be refused before the slow steps."""
        raw, spans = self._raw, self._spans
        self._channels  # noqa: B018  It refuses a recording without scalp channels.
        starts = artefacts.epoch_starts(spans, np.zeros(raw.n_times, dtype=bool), *self._epoch_samples)
        self._check_count(
            starts, f"The recording has only {np.diff(spans).sum() / raw.info['sfreq']:.4g} s of good time."
        )
        self._check_movement()

    @stage
    def _starts(self) -> Array:
        self._check_request()
        remaining, sfreq = self._remaining, self._raw.info["sfreq"]
        starts = artefacts.epoch_starts(
            self._unbroken, np.any(list(remaining.values()), axis=0), *self._epoch_samples
        )
        found = (f"{len(runs(mask))} {kind} ({mask.sum() / sfreq:.3g} s)" for kind, mask in remaining.items())
        self._check_count(starts, f"Artefacts: {', '.join(found)}; their thresholds can be raised.")
        return starts

    @stage
    def _epoch_cutter(self) -> Callable[[int], Array]:
        """Gives the clean, padded epoch that starts at a sample."""
        sensors, (length, padding), rows = self._sensors, self._epoch_samples, self._rows
        rejected, scales = list(self._reject), self._fit_data.scales
        unmixing, maps = (
            self._sobi.unmixing[rejected] / scales,
            scales[:, np.newaxis] * self._sobi.maps[:, rejected],
        )

        def cut(start: int) -> Array:
            epoch = sensors.samples[:, start - padding : start + length + padding].astype(float)
            epoch[rows] -= maps @ (unmixing @ epoch[rows])
            return epoch + sensors.offsets[:, np.newaxis]

        return cut

    @stage
    def _output_info(self) -> mne.Info:
        info = self._sensors.info.copy()
        mark_derivation(info, Derivation(padding=self._epoch_samples[1] / info["sfreq"]))
        # Removing a component takes a little of each source with it. A beamformer that is not told so takes
        # the changed field for another source's, and cancels it.
        maps = self._fit_data.scales * self._sobi.maps.T
        info["projs"].extend(unapplied_projector(f"SOBI {k}", self._good, maps[k]) for k in self._reject)
        return info

    @property
    def _events(self) -> Array:
        return np.column_stack([self._starts + self._raw.first_samp, np.tile([0, 1], (len(self._starts), 1))])

    def _make_output(self) -> mne.BaseEpochs:
        starts, info, (length, padding) = self._starts, self._output_info, self._epoch_samples
        shape = (len(starts), info["nchan"], length + 2 * padding)
        check_memory(8.0 * math.prod(shape), "Holding the padded epochs", "Lower padding, or resample first.")
        data = np.empty(shape)
        for place, start in enumerate(track(starts.tolist(), "Epochs")):
            data[place] = self._epoch_cutter(start)
        tmin = -padding / info["sfreq"]
        return mne.EpochsArray(data, info, self._events, tmin, {"rest": 1}, proj=False, verbose="error")

    # The result.

    def _compute(self) -> xr.Dataset:
        starts, sfreq, scales = self._starts, self._raw.info["sfreq"], self._fit_data.scales
        found = sorted((*run, kind) for kind, mask in self._remaining.items() for run in runs(mask).tolist())
        edges, numbers = np.reshape([one[:2] for one in found], (-1, 2)) / sfreq, np.arange(len(self._sobi))
        blinks, own = runs(self._blinks) / sfreq, "each channel's own"
        return xr.Dataset(
            {
                "mixing": variable(
                    ("channel", "component"), scales[:, np.newaxis] * self._sobi.maps, own, "SOBI map"
                ),
                "unmixing": variable(
                    ("component", "channel"), self._sobi.unmixing / scales, f"1/({own})", "SOBI filter"
                ),
                "label": variable("component", [one.name for one in self._labels_in_use], "1", "what it is"),
                "rejected": variable(
                    "component", np.isin(numbers, self._reject), "1", "removed from the epochs"
                ),
                "share": variable("component", self._sobi.shares, "1", "share of the variance"),
                "artefact_onset": variable(
                    "artefact", edges[:, 0], "s", "start of an artefact that epochs avoid"
                ),
                "artefact_duration": variable("artefact", np.diff(edges)[:, 0], "s", "its length"),
                "artefact_kind": variable(
                    "artefact", np.array([one[2] for one in found], str), "1", "jump, muscle or ocular"
                ),
                "blink_onset": variable(
                    "blink", blinks[:, 0], "s", "start of an ocular artefact before SOBI"
                ),
                "blink_duration": variable("blink", np.diff(blinks)[:, 0], "s", "its length"),
                "epoch_onset": variable("epoch", starts / sfreq, "s", "start without padding"),
                "movement": variable(
                    "head_time", self._movement, "m", "distance of the head from its first place"
                ),
            },
            coords={
                "channel": self._good,
                "component": numbers,
                "head_time": variable(
                    "head_time", self._head_track[:, 0] - self._raw.first_time, "s", "time"
                ),
            },
        )

    def _notes(self) -> list[str]:
        notes, info = super()._notes() + outdated_note("reject", self.reject, self._sobi.key), self._raw.info
        if artefacts.muscle_band(info["sfreq"], info["lowpass"]) is None:
            notes.append("Muscle detection was skipped, because the recording holds no high frequencies.")
        if not self._ocular_score.any():
            notes.append(
                "Blink detection was skipped, because there is no EOG and the channels have no positions."
            )
        if not self._sobi.converged:
            notes.append(f"SOBI had not settled with {counted(len(self._sobi), 'component')}. Try fewer.")
        return notes
