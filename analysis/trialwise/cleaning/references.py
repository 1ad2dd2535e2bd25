"""Which contact each intracranial contact is referenced to."""

import re

import numpy as np

from trialwise.core.types import Array

_NUMBERED = re.compile(r"(?P<shaft>.*?)(?P<number>\d+)(?:[-_ ]?(?:ref|g2|avg))?", re.IGNORECASE)
# "A1-A2", "POL B'01-B'02" and "AHR1-2", but not "LA-1" or "A1-Ref".
_BIPOLAR = re.compile(r"(?:(?:s?eeg|ecog|pol) )?([^-]*[^-\d])(\d+) ?- ?((?:[^-]*[^-\d])?)(\d+)")


def contacts_named_in(name: str) -> tuple[str, ...]:
    """The two contacts of a bipolar channel, in one spelling. Empty for any other name."""
    match = _BIPOLAR.fullmatch(name.casefold().strip())
    if not match:
        return ()
    shaft, number, other_shaft, other_number = match.groups()
    return f"{shaft.strip()}{int(number)}", f"{(other_shaft or shaft).strip()}{int(other_number)}"


def _shaft_and_number(name: str) -> tuple[str, int] | None:
    match = _NUMBERED.fullmatch(name.strip())
    return (match["shaft"], int(match["number"])) if match else None


def bipolar_pairs(names: list[str]) -> list[tuple[str, str]]:
    """Each contact with the next on its shaft. No pair reaches over a missing contact."""
    places = {place: name for name in names if (place := _shaft_and_number(name))}
    return [
        (name, places[shaft, number + 1])
        for (shaft, number), name in places.items()
        if (shaft, number + 1) in places
    ]


def closest_white_pairs(
    names: list[str], positions: Array, grey: Array, white: Array
) -> list[tuple[str, str]]:
    """Each grey-matter contact with the nearest one in white matter, on any shaft."""
    distances = np.linalg.norm(positions[grey, np.newaxis] - positions[white], axis=2)
    # Rounded, so that a tie goes to the first contact whatever the unit of the table was.
    nearest = np.flatnonzero(white)[distances.round(9).argmin(axis=1)]
    return [(names[one], names[other]) for one, other in zip(np.flatnonzero(grey), nearest, strict=True)]
