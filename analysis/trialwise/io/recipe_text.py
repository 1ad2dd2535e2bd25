"""The TOML of recipes, read as Windows editors and word processors leave it."""

import json
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trialwise.core.errors import InputError
from trialwise.core.types import PathLike
from trialwise.io.text import existing_file, read_text

_LARGEST_RECIPE = 10_000_000  # bytes
_STRING_OR_COMMENT = re.compile(
    r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)'''
)
_CURLY = re.compile('[\u201c\u201d\u201e]([^\u201c\u201d\u201e"\n]*)[\u201c\u201d]')
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u3000": " ", "\u200b": "", "\u2212": "-"})
_WINDOWS_PATH = re.compile(r'"(?:[A-Za-z]:|\.{1,2})\\(?!\\)')
# What the line looks like, and what to do about it.
_ADVICE = (
    (r"\\", "In a path, use / or put it in single quotes."),
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotes (").'),
    (r"=\s*[+-]?\d+,\d+\s*(#.*)?$", "Write numbers with a decimal point, and lists in [ ]."),
    (r"(?i)=\s*(none|null)\b", 'TOML has no empty value: write "off", or leave the line out.'),
    (r"=\s*[+-]?\.\d", "A number needs a digit before its point, as in 0.5."),
    (r"=\s*[+-]?\d[\d.]*\s*[^\W\d]", "Write the number alone, in SI units."),
    (r"=\s*0\d", "Put an ID with leading zeros in quotes."),
    (r"=\s*[^\W\d]", "Put text in quotes."),
    (r"^\s*[\w-]+\s*:", "Write name = value, not name: value."),
    (r"^\{\\rtf", "Save the file as plain text."),
)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The file's tables. Keys keep their letter case. An assumed code page comes as a warning."""
    file = existing_file(path)
    if file.stat().st_size > _LARGEST_RECIPE:
        raise InputError(f"{file.name} is larger than 10 MB, so it is no recipe.")
    text, notes = read_text(file, remedy="Save it as UTF-8.")
    for note in notes:
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    text = _mended(text, file.name)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise _explained(str(error), text, file.name) from error


def _mended(text: str, name: str) -> str:
    """Undo what cannot have been meant, outside strings and comments. Every line keeps its number."""
    parts = _STRING_OR_COMMENT.split(re.sub(r"(?m)^```\w*[ \t]*$", "", text))
    for place, part in enumerate(parts):
        if place % 2 == 0:
            part = re.sub(r"(?i)(?<=[=\[,\s])(true|false)(?=\s*([,\]}\n]|$))", lambda w: w[0].lower(), part)
            pieces = _CURLY.split(part)
            parts[place] = "".join(
                f'"{one}"' if n % 2 else one.translate(_LOOKALIKES) for n, one in enumerate(pieces)
            )
    mended = "".join(parts)
    for string in _STRING_OR_COMMENT.finditer(mended):
        # "C:\new\table" is valid TOML, and means a line break and a tab.
        if _WINDOWS_PATH.match(string[0]) or (
            string[0][0] == '"' and re.search(r"(?<!\\)\\[bfr]", string[0])
        ):
            line = mended.count("\n", 0, string.start()) + 1
            raise InputError(f"{name}, line {line}: {string[0]} has backslashes. {_ADVICE[0][1]}")
    return mended


def _explained(message: str, text: str, name: str) -> InputError:
    cause, _, place = message.rpartition(" (at ")
    lines = text.splitlines() or [""]
    number = min(int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines), len(lines))
    line = lines[number - 1].strip()
    advice = next((advice for form, advice in _ADVICE if re.search(form, line)), "")
    if "twice" in cause or "overwrite" in cause:
        advice = "Give each name once. A table that repeats needs double brackets, as in [[analysis]]."
    return InputError(
        f"{name}, line {number} ({line[:80]!r}), is not valid TOML: {cause or message}. {advice}".strip()
    )


def toml_lines(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else toml_value(key)} = {toml_value(value)}"
        for key, value in values.items()
    ]


def toml_value(value: Any) -> str:
    if value is None:
        return '"off"'
    if isinstance(value, bool | int | float):
        return str(value).lower()
    if isinstance(value, Mapping):
        return f"{{{', '.join(toml_lines(value))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    text = value.as_posix() if isinstance(value, Path) else str(value)
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
