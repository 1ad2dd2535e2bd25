"""One call for every format that MNE reads."""

import re
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import mne

from trialwise.core.errors import InputError, listing, unknown
from trialwise.core.types import PathLike
from trialwise.io import integrity
from trialwise.io.fieldtrip import read_fieldtrip

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked

# Warnings are process-wide state, so one file is opened at a time.
_OPENING = threading.Lock()
# MNE warnings that say nothing about the signals.
_IRRELEVANT = re.compile(
    r"naming conventions|Not setting positions|preloaded|Fiducial point|head radius|without an info dict"
    r"|No channel locations|Cannot guess the correct type|coordinate information|No coordinate"
    r"|Complex objects|boundary' events|multiple events"
)


def read(path: PathLike, **hints: Any) -> Recording:
    """Open a continuous, epoched or averaged recording as an MNE ``Raw``, ``Epochs`` or ``Evoked``.

    Continuous signals stay on disk until an analysis asks for a channel.

    Parameters
    ----------
    path
        The file, or the folder of a format that is one (CTF, EGI, Neuralynx, NIRx).
    **hints
        ``condition``: the name or position of one average in a file that holds several.
        ``variable``, ``unit``: the structure in a FieldTrip file, and the unit of its values (``"µV"``).
        Any other hint goes to MNE's reader for the format, such as ``eog=["VEOG"]``.
    """
    recording, notes = read_with_notes(path, hints)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return recording


def read_with_notes(path: PathLike, hints: dict[str, Any]) -> tuple[Recording, list[str]]:
    """`read`, with the reader's warnings returned as text."""
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"{file} does not exist. Check the path.")
    if file.is_file() and file.stat().st_size == 0:
        raise InputError(f"{file.name} is empty (0 bytes). Copy it again from its source.")
    file = _header_of(file)
    with _OPENING, warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            recording = _reader_for(file)(file, **hints)
            integrity.check_complete(file, recording, [str(warning.message) for warning in caught])
        except InputError:
            raise
        except Exception as error:  # Vendor parsers fail with anything from AssertionError to struct.error.
            raise _unreadable(file, error, hints) from error
    messages = [str(w.message) for w in caught if issubclass(w.category, RuntimeWarning | UserWarning)]
    kept = [" ".join(text.replace(str(file.parent), "").split()) for text in dict.fromkeys(messages)]
    return recording, [f"{file.name}: {text}" for text in kept if not _IRRELEVANT.search(text)]


def looks_like_recording(path: Path) -> bool:
    """Whether a file browser should offer this path. Companion and text files are left out."""
    return _suffix(path) in _BROWSABLE and _header_of(path) == path


def _unreadable(file: Path, error: Exception, hints: dict[str, Any]) -> InputError:
    cause = " ".join(str(error).split()) or type(error).__name__
    if isinstance(error, TypeError) and "argument" in cause:
        return InputError(f"The hints ({listing(hints)}) do not suit {file.name}: {cause}.")
    if isinstance(error, FileNotFoundError):
        return InputError(f"{file.name} needs a companion file that is missing or renamed: {cause}")
    if isinstance(error, ImportError):
        return InputError(f"Reading {file.name} needs a package that is not installed: {cause}")
    if isinstance(error, PermissionError):
        return InputError(f"{file.name} cannot be read: {cause}")
    return InputError(
        f"Cannot read {file.name}. It is truncated, damaged or not a recording of the kind that its name "
        f"suggests. Copy or export it again. The reader said: {cause}"
    )


def _suffix(path: Path) -> str:
    return ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def _header_of(file: Path) -> Path:
    """People often pick the large data file; the header beside it is what opens the recording."""
    header_suffix = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}.get(_suffix(file))
    if header_suffix and file.with_suffix(header_suffix).exists():
        return file.with_suffix(header_suffix)
    return file


def _reader_for(file: Path) -> Callable[..., Recording]:
    suffix = _suffix(file)
    if suffix in _READERS:
        return _READERS[suffix]
    if file.is_dir() and any(file.glob("*.ncs")):
        return mne.io.read_raw_neuralynx
    if file.is_dir() and any(file.glob("*.wl1")):
        return mne.io.read_raw_nirx
    if re.match(r"[ce],rf", file.name):
        return _read_bti
    if suffix in _BROWSABLE or suffix in _OTHER_MNE_SUFFIXES:
        return mne.io.read_raw
    kind = (
        "a folder with no recording format"
        if file.is_dir()
        else f"of an unknown type ({suffix or 'no ending'})"
    )
    raise InputError(f"{file.name} is {kind}. Recordings end in {', '.join(sorted(_BROWSABLE))}.")


def _read_fif(file: Path, **hints: Any) -> Recording:
    try:
        return mne.io.read_raw_fif(file, **{"allow_maxshield": True, **hints})
    except (ValueError, TypeError) as error:
        if "No raw data" not in str(error) and "condition" not in hints:
            raise
    if mne.what(file) == "epochs":
        return mne.read_epochs(file, **hints)
    condition = hints.pop("condition", None)
    return _choose_average(mne.read_evokeds(file, **{"allow_maxshield": True, **hints}), condition)


def _choose_average(averages: list[mne.Evoked], condition: str | int | None) -> mne.Evoked:
    names = [str(average.comment) for average in averages]
    if condition is None:
        if len(averages) > 1:
            warnings.warn(
                f"Of {len(names)} averages ({listing(names)}) the first is used. "
                "The hint condition= chooses another.",
                stacklevel=2,
            )
        return averages[0]
    if isinstance(condition, int) and 0 <= condition < len(names):
        return averages[condition]
    if condition not in names:
        raise unknown("condition", condition, names)
    return averages[names.index(str(condition))]


def _read_eeglab(file: Path, **hints: Any) -> Recording:
    try:
        return mne.io.read_raw_eeglab(file, **hints)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(file, **hints)


def _read_egi(folder: Path, **hints: Any) -> Recording:
    categories = folder / "categories.xml"
    if categories.exists() and b"#seg" in categories.read_bytes():  # Only averages count their segments.
        condition = hints.pop("condition", None)
        return _choose_average(mne.read_evokeds_mff(folder, **hints), condition)
    return mne.io.read_raw_egi(folder, **hints)


def _read_kit(file: Path, **hints: Any) -> Recording:
    # An epoched KIT file does not hold its events, so the hint also tells the two kinds apart.
    return (mne.read_epochs_kit if "events" in hints else mne.io.read_raw_kit)(file, **hints)


def _read_bti(file: Path, **hints: Any) -> Recording:
    head_shape = file.with_name("hs_file")
    companions = {
        "config_fname": file.with_name("config"),
        "head_shape_fname": head_shape if head_shape.exists() else None,
    }
    return mne.io.read_raw_bti(file, **{**companions, **hints})


def _read_hitachi(file: Path, **hints: Any) -> Recording:
    with file.open("rb") as stream:
        if not stream.read(6).startswith(b"Header"):
            raise InputError(
                f"{file.name} is a table, not a Hitachi recording. Load it with NumPy or pandas, and pass "
                "an mne.io.RawArray or mne.EpochsArray in place of the path."
            )
    return mne.io.read_raw_hitachi(file, **hints)


# Formats that `mne.io.read_raw` does not know, or knows only as continuous.
_READERS: dict[str, Callable[..., Recording]] = {
    ".fif": _read_fif,
    ".set": _read_eeglab,
    ".mat": read_fieldtrip,
    ".mff": _read_egi,
    ".raw": mne.io.read_raw_egi,
    ".sqd": _read_kit,
    ".con": _read_kit,
    ".avr": mne.read_evoked_besa,
    ".mul": mne.read_evoked_besa,
    ".csv": _read_hitachi,
    **dict.fromkeys((f".ns{number}" for number in range(1, 7)), mne.io.read_raw_nsx),
}
_BROWSABLE = {*_READERS} - {".csv"} | {
    *(".ahdr", ".bdf", ".bin", ".cdt", ".cnt", ".dat", ".data", ".ds", ".edf", ".eeg", ".gdf", ".lay"),
    *(".mefd", ".nedf", ".nxe", ".snirf", ".vhdr"),
}
_OTHER_MNE_SUFFIXES = {".asc", ".cef", ".dap", ".dpa", ".hdr", ".rs3", ".txt"}
