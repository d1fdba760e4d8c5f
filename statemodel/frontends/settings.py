"""Reading the many values that a study gives to a parameter, without working the model out for each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from statemodel.diagnostics import ModelError, error, parameter_hint
from statemodel.frontends.language.overrides import overridden
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.syntax import nodes_in
from statemodel.frontends.language.tokens import tokenize
from statemodel.frontends.language.types import Typed, depth_of, leaves_of
from statemodel.frontends.specification import Specification
from statemodel.model import numbers
from statemodel.model.description import Exact
from statemodel.model.evaluation import constant_value
from statemodel.model.numbers import Number
from statemodel.text import text_source

# A value that `--set` would accept, in the model's time unit; or text that only the whole model can make sense of.
Setting = Exact | str

_AMOUNT = re.compile(r"([0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]{1,3})?)(|\s*%|\s*/\s*[^\W\d]+|\s+(?:per\s+)?[^\W\d]+)")
_LONGEST_AMOUNT = 100  # A longer one goes through the parser, which has the limits.
_REMEMBERED_UNITS = 1000
_PROBE = 104_729  # No file's own value, which is the one plain number that is always allowed.


class SettingReader:
    def __init__(self, specification: Specification, measures: Sequence[str] | None) -> None:
        self.specification, self._measures, self.model = specification, measures, specification.describe(measures)
        self._written, self._names, _, self._fractional, self._foreign = specification.written(measures)
        self._factor = lru_cache(_REMEMBERED_UNITS)(self._probed)
        self._fitting: set[tuple[str, object]] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._written

    def require(self, name: str, origin: str) -> None:
        if name not in self:
            message = f"{origin}: {self.model.name} has no parameter `{name}`"
            raise error(message, help=parameter_hint(name, list(self._written)))

    def is_whole(self, name: str) -> bool:
        """Whether the file gives the parameter a whole number with no unit."""
        written = self._written[name][1]
        is_plain = isinstance(written, Typed) and not (written.units or written.names or name in self._fractional)
        return is_plain and any(each.name == name and isinstance(each.value, int) for each in self.model.parameters)

    def read(self, name: str, text: str, origin: str) -> Setting:
        amount = _AMOUNT.fullmatch(text) if len(text) < _LONGEST_AMOUNT else None
        if amount and (factor := self._factor(name, amount[2])):
            with suppress(numbers.UndefinedError):  # The longer way words the error.
                return numbers.multiply(numbers.parse(amount[1]), factor)
        return self._resolved(name, text, origin)

    def number(self, name: str, text: str, origin: str) -> Number:
        value = self.read(name, text, origin)
        if isinstance(value, str):
            self._try_in_model(name, text, origin)
        if isinstance(value, str | tuple):
            raise error(f"{origin}: a number is needed here, not `{text}`")
        return value

    def _try_in_model(self, name: str, text: str, origin: str) -> None:
        self.specification.overriding({name: text}, origin).describe(self._measures)

    def _probed(self, name: str, suffix: str) -> Number | None:
        try:
            value = self._resolved(name, f"{_PROBE}{suffix}", "")
        except ModelError:
            return None
        return None if isinstance(value, str | tuple) else numbers.multiply(value, numbers.invert(_PROBE))

    def _resolved(self, name: str, text: str, origin: str) -> Setting:
        source = text_source(text, origin)
        node, (definition, written) = parse_value(source), self._written[name]
        if "#" in text and tokenize(source)[-1].span.end < len(source.text.rstrip()):
            raise error(f"{origin}: `#` has no meaning in the value `{text}`")
        if any(each.kind in ("name", "element") and each.text in self._names for each in nodes_in(node)):
            return text
        scope = Scope(self.model.time_unit)
        try:
            value = overridden(scope, definition, written, node)
        except ModelError:
            if any(each.kind == "name" for each in nodes_in(node)):
                self._try_in_model(name, text, origin)  # Its message knows the model's names.
            raise
        items = leaves_of(value)
        if scope.warnings or depth_of(value) > 1 or any(item.names or item.expression.uses for item in items):
            return text
        # A number is put in the place of the present value, whose form and file say what unit it is in.
        is_overridden = name in self.specification.overrides
        if (is_overridden and isinstance(written, list)) or (
            name in self._foreign and (items[0].units or is_overridden)
        ):
            return text
        values = tuple(constant_value(item.expression) for item in items)
        # Other units, or another length, may not fit where the parameter is used.
        kind = (name, tuple((item.dimension, bool(item.units)) for item in items))
        if kind not in self._fitting:
            try:
                self._try_in_model(name, text, origin)
            except ModelError:
                return text
            self._fitting.add(kind)
        if isinstance(written, list):
            return values if len(values) == len(written) else text
        return values[0]
