"""Text files as editors and spreadsheets save them. Every text reader decodes here."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from trialwise.core.errors import InputError
from trialwise.core.types import PathLike

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")
# Western words have a few accented letters among plain ones. Other scripts, read as cp1252, have runs.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[\ufffdƒ†‡¤¦¨¬¯\u02c6\u2039\u203a\u02dc\xb8]")
_RESAVE = "Save it as UTF-8, or name its code page with the hint encoding=, such as 'cp1251' or 'gbk'."


def existing_file(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Choose a file in it.")
        if file.stat().st_size == 0:
            raise InputError(f"{file.name} is empty (0 bytes). Copy or export it again.")
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from error
    return file


def read_text(
    file: Path, encoding: str | None = None, *, remedy: str = _RESAVE, most_bytes: int = -1
) -> tuple[str, list[str]]:
    """The text with Unix line ends and composed accents, and a note if its code page had to be assumed.

    With `most_bytes`, only the whole lines within that many bytes are read.
    """
    try:
        with file.open("rb") as stream:
            data = stream.read(most_bytes)
            whole = not stream.read(1)
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}.") from error
    text, notes = _decode(data, file.name, encoding, remedy, whole)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    start = text[:4096]
    if len(_CONTROL.findall(start)) > max(2, len(start) // 20):
        raise InputError(f"{file.name} is not a text file: it holds binary data.")
    if not whole:
        text = text[: text.rfind("\n") + 1] or text
    # Files that were joined end to end keep a byte-order mark at each join.
    return (text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))), notes


def _decode(data: bytes, name: str, encoding: str | None, remedy: str, whole: bool) -> tuple[str, list[str]]:
    stated = _stated(data, encoding)
    try:
        b"a".decode(stated or "utf-8", errors="replace")
    except (LookupError, TypeError, UnicodeError):
        raise InputError(f"Unknown encoding {encoding!r}. Examples: 'utf-8', 'cp1252', 'gbk'.") from None
    try:
        return codecs.getincrementaldecoder(stated or "utf-8")().decode(data, final=whole), []
    except UnicodeError as error:
        position = getattr(error, "start", 0)
    line = data.count(b"\n", 0, position) + 1
    if stated:
        raise InputError(f"{name}, line {line}, is not valid {stated}: it is damaged or cut off. {remedy}")
    text = data.decode("cp1252", errors="replace")
    if _CONTROL.search(text[:4096].replace("\0", "")):
        raise InputError(f"{name} is not a text file: it holds binary data.")
    if _NOT_WESTERN.search(text) or _UTF8_LETTER.search(data):
        raise InputError(
            f"{name}, line {line}, is not UTF-8 (byte 0x{data[position]:02x}), and the file does not say "
            f"which encoding it has. {remedy}"
        )
    word = re.search(r"\w*[^\x00-\x7f]\w*", text[max(0, position - 20) : position + 20])
    example = word[0] if word else text[position]
    return text, [
        f"It is not UTF-8, and was read as Western European (cp1252): line {line} has {example!r}."
        f" If that is wrong: {remedy[0].lower()}{remedy[1:]}"
    ]


def stated_encoding(file: Path, encoding: str | None) -> str:
    """For a library that opens the file itself."""
    with file.open("rb") as stream:
        return _stated(stream.read(2048), encoding) or "utf-8"


def _stated(data: bytes, encoding: str | None) -> str | None:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    return marked or encoding or _unmarked_utf16(data)


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2048]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
