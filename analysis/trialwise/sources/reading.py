"""One message for all the ways in which an atlas or a lead field can fail to be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trialwise.core.errors import InputError


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """`what` is such as "lead field"."""
    if not path.is_file():
        raise InputError(f"The {what} {path} does not exist. Check the path.")
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each parser has its own ways to fail.
        raise InputError(
            f"Cannot read {path.name} as a {what}. It is damaged or holds something else ({error})."
        ) from error
