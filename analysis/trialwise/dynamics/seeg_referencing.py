"""Intracranial contacts, re-referenced and free of line noise (sections 6.1.1 and 6.1.4)."""

import math
from dataclasses import replace

import mne
import numpy as np
import xarray as xr
from scipy.signal import welch

from trialwise.base.parameters import AUTO, Choice, Quantity, is_auto, or_default
from trialwise.base.producer import Producer
from trialwise.base.provenance import variable
from trialwise.base.stages import resolved, stage
from trialwise.cleaning.references import bipolar_pairs, closest_white_pairs
from trialwise.cleaning.selections import RejectedChannels
from trialwise.core.errors import InputError, listing
from trialwise.core.limits import check_memory
from trialwise.core.parallel import parallel_map
from trialwise.core.types import Array
from trialwise.dsp.line_noise import find_line_frequency, remove_line_noise
from trialwise.dynamics.contacts import GREY, WHITE, Contacts, electrodes_beside, electrodes_table
from trialwise.dynamics.pairs import _bipolar
from trialwise.dynamics.segments import raw_like
from trialwise.dynamics.sensor_data import channels_of_kind
from trialwise.dynamics.side_inputs import ElectrodesInput, held
from trialwise.dynamics.stretches import common_spans
from trialwise.io.channels import find_channel, is_flat, read_channels
from trialwise.io.derived import derivation_of, mark_derivation
from trialwise.io.readers import Recording
from trialwise.io.source import loaded

CLOSEST_WHITE, BIPOLAR = "white-matter", "bipolar"
_STOP_WIDTHS, _TRANSITION = (3.0, 8.0), 2.0  # Hz, from the first harmonic to the last
_BLOCK = 8  # channels


class SeegReferencing(Producer):
    """Each good contact minus its closest white-matter contact, or its neighbour, without line noise."""

    electrodes = ElectrodesInput(
        doc="Positions, tissue and epileptic contacts. Unset: the BIDS electrodes.tsv."
    )
    reference = Choice(
        AUTO,
        (CLOSEST_WHITE, BIPOLAR),
        doc="Unset: the closest white matter if tissues are known, else bipolar.",
    )
    bad_channels = RejectedChannels(
        (), label="Bad contacts", doc="Left out, besides the flat ones and those marked in the files."
    )
    epileptic = RejectedChannels(
        label="Epileptic contacts", doc="Left out. Unset: as the electrodes table says."
    )
    line_frequency = Quantity(
        unit="Hz",
        bounds=(10, math.inf),
        can_be_off=True,
        doc="Removed with all its harmonics. Unset: as the file says, or 50 or 60 Hz if one stands out.",
    )

    @property
    def _recording(self) -> Recording:
        recording = self._sources()[0].open()
        if isinstance(recording, mne.Evoked):
            raise InputError(
                "SeegReferencing needs a continuous recording or epochs, and this is an average."
            )
        return recording

    @stage
    def _names(self) -> list[str]:
        info = self._recording.info
        # Most clinical formats type every contact as EEG.
        names = channels_of_kind(info, "seeg", "ecog", "dbs") or channels_of_kind(info, "eeg")
        if len(names) < 2:
            raise InputError(
                f"Re-referencing needs two or more intracranial contacts, and there are {len(names)}."
            )
        seconds = {parts[1] for name in names if (parts := _bipolar(name))}
        if derivation_of(info).contacts or (len(seconds) > max(len(names) // 2, 1)):
            raise InputError(
                f"The channels ({listing(names, 3)}) are re-referenced already. Give the recorded ones."
            )
        return names

    @property
    def _sidecars(self) -> list:
        source = self._sources()[0]
        stored = [one for one in getattr(self._recording, "filenames", ()) if one]
        path = source.path or next(iter(stored), None)
        found = [] if path is None or self._sources("electrodes") else electrodes_beside(path)
        return [
            one for one in found if not source.roots or any(map(one.resolve().is_relative_to, source.roots))
        ]

    @stage
    def _contacts(self) -> Contacts:
        given = held(self, "electrodes")
        table = electrodes_table(next(iter(self._sidecars), None) if given is None else given)
        return Contacts.of(self._names, table, self._recording.info)

    def _named(self, names: tuple[str, ...]) -> set[str]:
        return {find_channel(self._recording, name) for name in names}

    @resolved
    def _epileptic(self) -> tuple[str, ...]:
        if is_auto(self.epileptic):
            return tuple(
                name for name, marked in zip(self._names, self._contacts.epileptic, strict=True) if marked
            )
        return tuple(sorted(self._named(self.epileptic)))

    @stage
    def _marked(self) -> set[str]:
        listed = {name for name, bad in zip(self._names, self._contacts.bad, strict=True) if bad}
        return listed | self._named(self.bad_channels) | set(self._recording.info["bads"])

    @stage
    def _spans(self) -> tuple[Array, list[str]]:
        return common_spans(self._recording, tuple(name for name in self._names if name not in self._marked))

    @stage
    def _status(self) -> list[str]:
        """Of each contact: good, or why it is left out."""
        (spans, given_up), marked, epileptic = self._spans, self._marked, self._epileptic

        def status(name: str, samples: Array) -> str:
            if name in marked or name in given_up:
                return "bad"
            if not all(np.isfinite(samples[start:stop]).all() for start, stop in spans):
                return "not finite"
            return "flat" if is_flat(samples, spans) else "epileptic" if name in epileptic else "good"

        return list(map(status, self._names, read_channels(self._recording, self._names)))

    @resolved
    def _reference(self) -> str:
        return or_default(self.reference, CLOSEST_WHITE if any(self._contacts.tissue) else BIPOLAR)

    @stage
    def _pairs(self) -> list[tuple[str, str]]:
        contacts, good = self._contacts, np.array(self._status) == "good"
        if self._reference == BIPOLAR:
            usable = [name for name, kept in zip(contacts.names, good, strict=True) if kept]
            if not (pairs := bipolar_pairs(usable)):
                raise InputError(
                    "A bipolar reference needs good neighbours on a shaft, with names such as 'A1' and "
                    f"'A2'. The good contacts are {listing(usable, 6)}."
                )
            return pairs
        placed = np.isfinite(contacts.positions).all(axis=1)
        for tissue in (WHITE, GREY):
            here = contacts.tissue == tissue
            if not (here & good & placed).any():
                cause = (
                    f"the {here.sum()} in the table are bad, epileptic or have no position"
                    if here.any()
                    else f"no contact is labelled '{tissue}' in a 'tissue' column of the electrodes table"
                )
                raise InputError(
                    f"There is no {tissue}-matter contact to use: {cause}. Set reference='bipolar'."
                )
        grey, white = (good & placed & (contacts.tissue == tissue) for tissue in (GREY, WHITE))
        return closest_white_pairs(contacts.names, contacts.positions, grey, white)

    @property
    def _channels(self) -> list[str]:
        return [f"{contact}-{reference}" for contact, reference in self._pairs]

    @stage
    def _places(self) -> Array:
        """(channel, 2): its contact and its reference, among the contacts."""
        return np.array([[self._names.index(name) for name in pair] for pair in self._pairs])

    @property
    def _positions(self) -> Array:
        ends = self._contacts.positions[self._places]
        return ends.mean(axis=1) if self._reference == BIPOLAR else ends[:, 0]

    @property
    def _parcel_labels(self) -> Array:
        """That of the contact, or of the reference if only that lies in grey matter."""
        tissue, parcel = self._contacts.tissue[self._places], self._contacts.parcel[self._places]
        return np.where((tissue[:, 0] != GREY) & (tissue[:, 1] == GREY), parcel[:, 1], parcel[:, 0])

    @stage
    def _excerpt(self) -> tuple[slice, Array]:
        """Up to 30 s of the longest span, and each channel's own contact there as it was recorded."""
        spans = self._spans[0]
        start, stop = spans[np.diff(spans).argmax()]
        part = slice(start, min(stop, start + round(30 * self._recording.info["sfreq"])))
        signals = read_channels(self._recording, [contact for contact, _ in self._pairs])
        return part, np.array([samples[part].copy() for samples in signals])

    @resolved
    def _line_frequency(self) -> float | None:
        info = self._recording.info
        if is_auto(self.line_frequency):
            found = info["line_freq"] or find_line_frequency(
                self._excerpt[1].mean(axis=0, keepdims=True), info["sfreq"]
            )
            return float(found) if found and found < info["sfreq"] / 2 else None
        if self.line_frequency is not None and self.line_frequency >= info["sfreq"] / 2:
            raise InputError(
                f"line_frequency must lie below {info['sfreq'] / 2:g} Hz, half the sampling rate."
            )
        return self.line_frequency

    @stage
    def _samples(self) -> Array:
        """(channel, time), with epochs end to end."""
        recording, pairs, spans, mains = self._recording, self._pairs, self._spans[0], self._line_frequency
        n_times = recording.n_times if isinstance(recording, mne.io.BaseRaw) else spans[-1, 1]
        check_memory(
            8.0 * len(pairs) * n_times, "Re-referencing this recording", "Crop or resample it first."
        )
        out, sfreq = np.empty((len(pairs), n_times)), recording.info["sfreq"]
        ends = [read_channels(recording, list(names)) for names in zip(*pairs, strict=True)]
        for row, (contact, reference) in enumerate(zip(*ends, strict=True)):
            out[row] = contact - reference

        def clean(first: int) -> None:
            for start, stop in spans if mains else ():
                part = out[first : first + _BLOCK, start:stop]
                part[:] = _without_mains(part, sfreq, mains or 0)

        list(parallel_map(clean, range(0, len(out), _BLOCK), "Line noise"))
        return out

    def _make_output(self) -> Recording:
        recording, names = self._recording, self._channels
        kinds = recording.get_channel_types([contact for contact, _ in self._pairs])
        info = mne.create_info(
            names, recording.info["sfreq"], ["seeg" if one == "eeg" else one for one in kinds]
        )
        with info._unlock():  # MNE sets these only in its own filters.
            info.update(
                {key: recording.info[key] for key in ("highpass", "lowpass", "line_freq", "description")}
            )
        for channel, position in zip(info["chs"], self._positions, strict=True):
            channel["loc"][:3] = position
        made_of: dict[str, tuple[str, ...]] = dict(zip(names, self._pairs, strict=True))
        mark_derivation(info, replace(derivation_of(recording.info), contacts=made_of))
        if isinstance(recording, mne.io.BaseRaw):
            return raw_like(recording, self._samples, info, [name for pair in self._pairs for name in pair])
        epochs = loaded(recording)
        data = self._samples.reshape(len(names), len(epochs), -1).transpose(1, 0, 2)
        same = {"metadata": epochs.metadata, "raw_sfreq": epochs._raw_sfreq, "verbose": "error"}
        return mne.EpochsArray(data, info, epochs.events, epochs.tmin, epochs.event_id, **same)

    def _compute(self) -> xr.Dataset:
        contacts, places, (part, recorded) = self._contacts, self._places, self._excerpt
        sfreq = self._recording.info["sfreq"]
        frequencies, power = welch(
            np.array([recorded, self._samples[:, part]]), sfreq, nperseg=min(round(sfreq), recorded.shape[1])
        )
        shared = (places[:, np.newaxis, :, np.newaxis] == places[:, np.newaxis]).any(axis=(2, 3))
        np.fill_diagonal(shared, False)
        distance = np.linalg.norm(np.diff(contacts.positions[places], axis=1)[:, 0], axis=1)
        spectrum = ("channel", "frequency")
        return xr.Dataset(
            {
                "active": variable(
                    "channel", [one for one, _ in self._pairs], "1", "the channel's own contact"
                ),
                "reference": variable(
                    "channel", [one for _, one in self._pairs], "1", "the contact subtracted"
                ),
                "distance": variable("channel", distance, "m", "between the two"),
                "position": variable(("channel", "axis"), self._positions, "m", "in the table's coordinates"),
                "parcel_of": variable(
                    "channel", self._parcel_labels, "1", "its parcel in the electrodes table"
                ),
                "shared": variable(("channel", "other"), shared, "1", "the two have a contact in common"),
                "status": variable("contact", self._status, "1", "good, or why the contact is left out"),
                "tissue": variable(
                    "contact", contacts.tissue, "1", "grey, white, other, or empty if unknown"
                ),
                "asd_before": variable(
                    spectrum, np.sqrt(power[0]), "V/√Hz", "of the recorded contact, over up to 30 s"
                ),
                "asd": variable(spectrum, np.sqrt(power[1]), "V/√Hz", "of the channel, over the same time"),
            },
            coords={
                "channel": self._channels,
                "other": self._channels,
                "contact": contacts.names,
                "axis": list("xyz"),
                "frequency": variable("frequency", frequencies, "Hz", "frequency"),
            },
        )

    def _notes(self) -> list[str]:
        notes, contacts, status = [], self._contacts, np.array(self._status)
        names = np.array(contacts.names)
        if is_auto(self.reference) and self._reference == BIPOLAR:
            notes.append(
                "No electrodes table says which contacts lie in white matter, so the reference is bipolar."
            )
        if self._reference == BIPOLAR and (self._recording.get_channel_types(list(names)).count("ecog")):
            notes.append(
                "Bipolar pairs follow the contact numbers. On a grid, the last of a row meets the next row."
            )
        if len(self._sidecars) > 1:
            notes.append(f"Of several electrodes files, {self._sidecars[0].name} was used.")
        notes += [
            f"Left out as {why}: {listing(names[status == why])}." for why in sorted(set(status) - {"good"})
        ]
        used = np.isin(np.arange(len(names)), self._places)
        if (unused := (status == "good") & ~used & (contacts.tissue != WHITE)).any():
            lack = "a good neighbour" if self._reference == BIPOLAR else "a position or a grey-matter label"
            notes.append(f"Left out for lack of {lack}: {listing(names[unused])}.")
        if is_auto(self.line_frequency) and self._line_frequency is None:
            notes.append("No line noise stood out, so none was removed.")
        return notes


def _without_mains(samples: Array, sfreq: float, mains: float) -> Array:
    """The steady sine waves go first, so that the band-stop filter has little to ring with at the ends."""
    harmonics = np.arange(mains, sfreq / 2, mains)
    samples = remove_line_noise(samples, sfreq, mains, n_harmonics=len(harmonics), seconds=4)
    widths = np.linspace(*_STOP_WIDTHS, len(harmonics))
    fits = harmonics + widths / 2 < sfreq / 2
    if not fits.any() or samples.shape[1] < 2:
        return samples
    options = {"notch_widths": widths[fits] - _TRANSITION, "trans_bandwidth": _TRANSITION, "verbose": "error"}
    return mne.filter.notch_filter(samples, sfreq, harmonics[fits], **options)
