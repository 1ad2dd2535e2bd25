"""The base class of every analysis."""

import re
from collections.abc import Hashable
from typing import Any, ClassVar, Self

import param
import xarray as xr

from trialwise.base import provenance
from trialwise.base.parameters import Input, Setting, as_list
from trialwise.base.stages import Cache, note_read, resolved, stage
from trialwise.core.errors import InputError, unknown
from trialwise.io.source import Source


class Analysis(param.Parameterized):
    """One method with its parameters. `result` is computed on first use and follows every change.

    `data` is a path, an MNE ``Raw``, ``Epochs`` or ``Evoked``, or the upstream analysis. An analysis that is
    given plain data builds its upstream one, and passes on the keywords that belong there.
    """

    data = Input(doc="The recording, or the upstream analysis.")

    # The analysis that this one works on, or None if it reads recordings itself.
    _upstream_type: ClassVar[type["Analysis"] | None] = None
    # Every parameter by name, `data` included.
    _declared: ClassVar[dict[str, Setting]] = {}

    def __init__(self, data: Any, **parameters: Any) -> None:
        super().__init__()
        self._cache = Cache()
        self._sources_by_name: dict[str, list[Source]] = {}
        own = self._settings()
        for name in parameters.keys() - self._chain_settings().keys():
            raise unknown(f"{type(self).__name__} parameter", name, self._chain_settings())
        passed_on = {name: value for name, value in parameters.items() if name not in own}
        if self._upstream_type is not None and not isinstance(data, Analysis):
            data = self._upstream_type(data, **passed_on)
        elif passed_on:
            raise self._belongs_upstream(next(iter(passed_on)))
        self.data = data
        for name in parameters.keys() & own.keys():
            setattr(self, name, parameters[name])

    @property
    def result(self) -> xr.Dataset:
        """The numbers, in SI units, with the resolved parameters and the input's identity as attributes."""
        return self._result

    def cancel(self) -> None:
        """Stop what this analysis is computing in another thread, which then raises `Cancelled`."""
        self._cache.cancel()

    # What a subclass provides.

    def _compute(self) -> xr.Dataset:
        """The result's variables, each with its units."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        """What the user should know about this result, such as trials that were dropped."""
        return []

    # Parameters.

    @classmethod
    def _kebab_name(cls) -> str:
        return re.sub(r"(?<!^)(?=[A-Z])", "-", cls.__name__).lower()

    @classmethod
    def _settings(cls) -> dict[str, Setting]:
        """The declared parameters, without `data`."""
        return {name: setting for name, setting in cls._declared.items() if name != "data"}

    @classmethod
    def _chain_settings(cls) -> dict[str, Setting]:
        """Every keyword that the constructor takes."""
        upstream = cls._upstream_type._chain_settings() if cls._upstream_type else {}
        return upstream | cls._settings()

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._settings()}

    def __getattribute__(self, name: str) -> Any:
        if name[0] != "_" and name in type(self)._declared:
            note_read(self, name)
        return super().__getattribute__(name)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        declared = {name: one for base in reversed(cls.__mro__) for name, one in vars(base).items()}
        type.__setattr__(
            cls, "_declared", {n: one for n, one in declared.items() if isinstance(one, Setting)}
        )

    def __setattr__(self, name: str, value: Any) -> None:
        setting = self._declared.get(name)
        if setting is not None:
            value = setting.coerce(value)
            if isinstance(setting, Input):
                value = self._adopt(name, value)
        elif name in self._chain_settings():
            raise self._belongs_upstream(name)
        elif not name.startswith("_") and name != "name":
            raise unknown(f"{type(self).__name__} parameter", name, self._settings())
        super().__setattr__(name, value)

    def _belongs_upstream(self, name: str) -> InputError:
        return InputError(
            f"{name} is a parameter of the analysis upstream of {type(self).__name__}. "
            f"Set it there: analysis.data.{name} = ..."
        )

    def _adopt(self, name: str, value: Any) -> Any:
        """Check a new input, and put plain data behind an upstream analysis with the settings so far."""
        expected = self._upstream_type if name == "data" else None
        if expected is not None and not isinstance(value, Analysis):
            value = expected(value, **self.data._chain_values())
        for item in as_list(value):
            if isinstance(item, param.Parameterized) and not isinstance(item, expected or ()):
                wanted = f"a recording or a {expected.__name__}" if expected else "a recording"
                raise InputError(
                    f"{name} of {type(self).__name__} must be {wanted}; got {type(item).__name__}."
                )
        self._sources_by_name[name] = [] if expected else [Source.of(item) for item in as_list(value)]
        return value

    def _chain_values(self) -> dict[str, Any]:
        return {name: value for one in reversed(self._lineage()) for name, value in one._values().items()}

    # Inputs and chaining.

    def _sources(self, name: str = "data") -> list[Source]:
        """The recordings behind an input parameter, through any upstream analysis."""
        value = getattr(self, name)
        return value._sources() if isinstance(value, Analysis) else self._sources_by_name.get(name, [])

    def _lineage(self) -> list["Analysis"]:
        """This analysis, then all upstream of it."""
        upstream = super().__getattribute__("data")
        return [self, *upstream._lineage()] if isinstance(upstream, Analysis) else [self]

    def _state(self, name: str) -> Hashable:
        value = super().__getattribute__(name)
        if name not in self._declared:
            return value
        if isinstance(value, Analysis):
            return value._cache.token
        if isinstance(self._declared[name], Input):
            return tuple((source, source.state()) for source in self._sources_by_name.get(name, []))
        return value

    def _snapshot(self) -> Self:
        """A twin with the present values that shares the cache, to compute on while this one keeps changing."""
        data = self.data._snapshot() if isinstance(self.data, Analysis) else self.data
        twin = type(self)(data, **self._values())
        twin._cache, twin._sources_by_name = self._cache, dict(self._sources_by_name)
        return twin

    # The result.

    def _parameters_in_use(self) -> dict[str, Any]:
        """Every parameter of the chain, resolved, with recordings by name."""
        values = self.data._parameters_in_use() if isinstance(self.data, Analysis) else {}
        for name, setting in self._settings().items():
            if isinstance(setting, Input):
                values[name] = [source.name for source in self._sources(name)] or None
            elif isinstance(getattr(type(self), f"_{name}", None), resolved):
                values[name] = getattr(self, f"_{name}")
            else:
                values[name] = getattr(self, name)
        return values

    def _all_notes(self) -> list[str]:
        if isinstance(self.data, Analysis):
            inherited = self.data._all_notes()
        else:
            inputs = [name for name, setting in self._declared.items() if isinstance(setting, Input)]
            inherited = [note for name in inputs for source in self._sources(name) for note in source.notes()]
        return list(dict.fromkeys([*inherited, *self._notes()]))

    @stage
    def _fingerprints(self) -> list[str]:
        return [source.fingerprint() for source in self._sources()]

    @stage
    def _result(self) -> xr.Dataset:
        return provenance.sealed(
            self._compute(),
            analysis=self._kebab_name(),
            parameters=self._parameters_in_use(),
            inputs=[source.name for source in self._sources()],
            fingerprints=self._lineage()[-1]._fingerprints,
            notes=self._all_notes(),
        )

    def __repr__(self) -> str:
        data = repr(self.data) if isinstance(self.data, Analysis) else ", ".join(map(repr, self._sources()))
        changed = [
            f"{name}={self._sources_by_name.get(name) or value!r}"
            for name, value in self._values().items()
            if self._state(name) not in (self._declared[name].default, ())
        ]
        return f"{type(self).__name__}({', '.join([data, *changed])})"

    __str__ = __repr__
