"""Kinds of parameter. Each checks its values and reads them from text.

Widgets, ``--set`` and the reference pages are built from these declarations. `AUTO` leaves a parameter to be
resolved from the data; `None` switches a step off.
"""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import param

from trialwise.core.errors import InputError, listing

AUTO = "auto"
_OFF_WORDS = ("none", "off")
_TRUTH_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Setting(param.Parameter):
    """A parameter whose values pass through `coerce`, so that a bad one raises `InputError`."""

    __slots__ = ["bounds", "can_be_off", "unit"]

    def __init__(
        self,
        default: Any = AUTO,
        *,
        doc: str,
        unit: str = "",
        bounds: tuple[float, float] = (-math.inf, math.inf),
        can_be_off: bool = False,
        label: str | None = None,
    ) -> None:
        self.unit, self.bounds, self.can_be_off = unit, bounds, can_be_off
        super().__init__(default=default, doc=doc, label=label)

    @property
    def can_be_auto(self) -> bool:
        return isinstance(self.default, str) and self.default == AUTO

    def expected(self) -> str:
        """The allowed values, in words."""
        raise NotImplementedError

    def _convert(self, value: Any) -> Any:
        """The value in an immutable form. Raises `TypeError` or `ValueError` if it is not allowed."""
        raise NotImplementedError

    def _from_text(self, text: str) -> Any:
        return text

    def coerce(self, value: Any) -> Any:
        if value is None and self.can_be_off:
            return None
        if self.can_be_auto and (value is None or (isinstance(value, str) and value == AUTO)):
            return AUTO
        try:
            return self._convert(value)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise self._refusal(value) from None

    def parse(self, text: str) -> Any:
        """A value typed on the command line, in the parameter's SI unit."""
        word = text.strip().casefold()
        if self.can_be_off and word in _OFF_WORDS:
            return None
        if self.can_be_auto and word == AUTO:
            return AUTO
        try:
            value = self._from_text(text)
        except ValueError:
            raise self._refusal(text) from None
        return self.coerce(value)

    def _refusal(self, value: Any) -> InputError:
        off = ", or None for off" if self.can_be_off else ""
        return InputError(f"{self.name} must be {self.expected()}{off}; got {value!r}.")

    def _number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError
        if not (math.isfinite(value) and self.bounds[0] <= float(value) <= self.bounds[1]):
            raise ValueError
        return float(value)

    def _limits(self) -> str:
        low, high = self.bounds
        if math.isinf(low):
            return f" in {self.unit}" if self.unit else ""
        span = f" from {low:,.10g}" + (" up" if math.isinf(high) else f" to {high:,.10g}")
        return (
            f"{span} {self.unit}".rstrip()
            if math.isfinite(high) or not self.unit
            else f" in {self.unit},{span}"
        )


class Quantity(Setting):
    __slots__: list[str] = []

    def expected(self) -> str:
        return "a number" + self._limits()

    def _convert(self, value: Any) -> float:
        return self._number(value)

    def _from_text(self, text: str) -> float:
        return float(text)


class Count(Quantity):
    __slots__: list[str] = []

    def expected(self) -> str:
        return "a whole number" + self._limits()

    def _convert(self, value: Any) -> int:
        if not self._number(value).is_integer():
            raise ValueError
        return int(value)


class Interval(Setting):
    __slots__: list[str] = []

    def expected(self) -> str:
        return "a rising pair of numbers" + self._limits()

    def _convert(self, value: Any) -> tuple[float, float]:
        start, stop = (self._number(edge) for edge in value)
        if start >= stop:
            raise ValueError
        return start, stop

    def _from_text(self, text: str) -> tuple[float, ...]:
        return _numbers_in(text)


class Numbers(Setting):
    """One number or several, kept rising and without repeats."""

    __slots__: list[str] = []

    def expected(self) -> str:
        return "one or more numbers" + self._limits()

    def _convert(self, value: Any) -> tuple[float, ...]:
        values = sorted(
            {self._number(one) for one in ([value] if isinstance(value, numbers.Real) else value)}
        )
        if not values:
            raise ValueError
        return tuple(values)

    def _from_text(self, text: str) -> tuple[float, ...]:
        return _numbers_in(text)


class Flag(Setting):
    __slots__: list[str] = []

    def expected(self) -> str:
        return "True or False"

    def _convert(self, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise TypeError
        return bool(value)

    def _from_text(self, text: str) -> Any:
        return _TRUTH_WORDS.get(text.strip().casefold(), text)


class Choice(Setting):
    __slots__ = ["options"]

    def __init__(self, default: Any, options: Iterable[str], **declaration: Any) -> None:
        self.options = tuple(options)
        super().__init__(default, **declaration)

    def expected(self) -> str:
        return f"one of {listing(self.options)}"

    def _convert(self, value: Any) -> str:
        if not isinstance(value, str) or value not in self.options:
            raise ValueError
        return value


class Choices(Choice):
    """One or more of the options, kept in the options' order."""

    __slots__: list[str] = []

    def expected(self) -> str:
        return f"one or more of {listing(self.options)}"

    def _convert(self, value: Any) -> Any:
        chosen = {value} if isinstance(value, str) else set(value)
        if not chosen or not chosen <= set(self.options):
            raise ValueError
        return tuple(option for option in self.options if option in chosen)

    def _from_text(self, text: str) -> list[str]:
        return _names_in(text)


class ChannelName(Setting):
    __slots__: list[str] = []

    def expected(self) -> str:
        return "a channel's name"

    def _convert(self, value: Any) -> str:
        if not isinstance(value, str) or not value:
            raise TypeError
        return str(value)


class ChannelNames(Setting):
    __slots__: list[str] = []

    def expected(self) -> str:
        return "a channel's name, or a list of names"

    def _convert(self, value: Any) -> tuple[str, ...]:
        names = [value] if isinstance(value, str) else list(value)
        if not names or not all(isinstance(name, str) and name for name in names):
            raise TypeError
        return tuple(dict.fromkeys(map(str, names)))

    def _from_text(self, text: str) -> list[str]:
        return _names_in(text)


class EventName(Setting):
    __slots__: list[str] = []

    def expected(self) -> str:
        return "an annotation's text, a trigger code or a trigger channel's name"

    def _convert(self, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or value == "":
            raise TypeError
        return str(value)


def _numbers_in(text: str) -> tuple[float, ...]:
    return tuple(float(part) for part in text.strip("()[] ").replace(",", " ").split())


def _names_in(text: str) -> list[str]:
    return [name.strip(" '\"") for name in text.strip("[] ").split(",")]


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == AUTO


def or_default(value: Any, default: Any) -> Any:
    """What the user set, or `default` if the parameter is left to the data."""
    return default if is_auto(value) else value


def seed() -> Count:
    return Count(0, bounds=(0, 2**32 - 1), doc="Seed of the random draws.")


def resamples(default: int, doc: str) -> Count:
    return Count(default, bounds=(19, 1_000_000), label="Resamples", doc=doc)
