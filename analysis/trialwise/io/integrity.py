"""Truncated files. MNE opens most of them with a warning at best, and yields a shorter recording."""

import re
from pathlib import Path
from typing import Any

import mne

from trialwise.core.errors import InputError

_BRAINVISION_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def check_complete(file: Path, recording: Any, warnings: list[str]) -> None:
    """Raise if the file holds less than its header or its markers promise."""
    suffix = file.suffix.lower()
    cause = None
    if any("Invalid tag" in text or "tag directory missing" in text for text in warnings):
        cause = "it ends in the middle of its contents"
    elif suffix in (".edf", ".bdf"):
        cause = _missing_edf_records(file, sample_bytes=3 if suffix == ".bdf" else 2)
    elif suffix == ".vhdr":
        cause = _missing_brainvision_samples(file, recording, warnings)
    if cause is None and isinstance(recording, mne.io.BaseRaw) and not recording.preload:
        cause = _missing_last_sample(recording)
    if cause:
        raise InputError(f"{file.name} is truncated: {cause}. Copy it again from its source.")


def _missing_edf_records(file: Path, sample_bytes: int) -> str | None:
    def number(field: bytes) -> int:
        return int(field.split(b"\0")[0])

    with file.open("rb") as stream:
        fixed = stream.read(256)
        promised, n_signals = number(fixed[236:244]), number(fixed[252:256])
        stream.seek(256 + 216 * n_signals)
        record_bytes = sample_bytes * sum(number(stream.read(8)) for _ in range(n_signals))
    found = (file.stat().st_size - 256 * (n_signals + 1)) // record_bytes
    # A recorder that was not stopped leaves -1 in the header, which promises nothing.
    return f"its header promises {promised} data records and it holds {found}" if found < promised else None


def _missing_brainvision_samples(file: Path, raw: mne.io.BaseRaw, warnings: list[str]) -> str | None:
    fields = dict(re.findall(r"^(\w+)=(\S+)", file.read_text(encoding="latin-1"), flags=re.MULTILINE))
    data_file = Path(raw.filenames[0])
    sample_bytes = _BRAINVISION_BYTES.get(fields.get("BinaryFormat", ""))
    if sample_bytes and fields.get("DataFormat") == "BINARY":
        n_samples, rest = divmod(data_file.stat().st_size, sample_bytes * int(fields["NumberOfChannels"]))
        if n_samples < int(fields.get("DataPoints", 0)):
            return (
                f"its header promises {fields['DataPoints']} samples and {data_file.name} holds {n_samples}"
            )
        if rest:
            return f"{data_file.name} ends in the middle of a sample"
    if any("Omitted" in text and "outside data range" in text for text in warnings):
        return f"it has markers after {raw.times[-1]:.1f} s, where {data_file.name} ends"
    return None


def _missing_last_sample(raw: mne.io.BaseRaw) -> str | None:
    try:
        raw.get_data(start=raw.n_times - 1)
    except (RuntimeError, ValueError, EOFError, AssertionError):
        return f"its header promises {raw.n_times:,} samples and the last of them cannot be read"
    return None
