"""The finished rows of a sweep, kept in a file as they arrive. docs/formats/journal.md gives the format."""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import BinaryIO

from statemodel.diagnostics import Diagnostic, error, warning, worded
from statemodel.engines.results import Row
from statemodel.studies.workers import Portion

_FORMAT, _VERSION = "statemodel sweep", 2
_CHECK_DIGITS = 16  # Hexadecimal, so one damaged line in 2^64 would pass.
_CHECKED_LINE = re.compile(rb'(.*),"check":"(\w*)"\}\s*')


class Journal:
    def __init__(self, file: BinaryIO, name: str, fingerprints: Mapping[str, str], lengths: Sequence[int]) -> None:
        """Takes up what the file holds, if its fingerprints are the same. `lengths` counts each model's points."""
        self._file, self._name, self._lengths = file, name, lengths
        self._salt = "".join(fingerprints.values()).encode()  # So that a line of another sweep fails its check.
        self._offsets: dict[Portion, int] = {}
        self._version = _VERSION
        self.warnings: list[Diagnostic] = []
        file.seek(0)
        if first := file.readline():
            self._version = self._version_in(first, fingerprints)
            self._take_up(first)
        else:
            self._append({"format": _FORMAT, "version": _VERSION, **fingerprints}, b"")

    @property
    def finished(self) -> int:
        return sum(self._lengths) - sum(len(portion.numbers) for portion in self.missing())

    def add(self, portion: Portion, rows: Sequence[Row]) -> None:
        record = {"model": portion.series, "first": portion.numbers.start, "rows": rows}
        self._offsets[portion] = self._append(record, self._salt)

    def missing(self) -> Iterator[Portion]:
        for series, length in enumerate(self._lengths):
            start = 0
            for numbers in [*(portion.numbers for portion in self._portions(series)), range(length, length)]:
                if start < numbers.start:
                    yield Portion(series, range(start, numbers.start))
                start = max(start, numbers.stop)

    def rows(self, series: int) -> Iterator[tuple[int, Row]]:
        following = 0
        for portion in self._portions(series):
            self._file.seek(self._offsets[portion])
            if not (record := self._record(self._file.readline())) or record[0] != portion:
                raise error(
                    f"{self._name} was changed by another program", help=worded("run again with --resume", "call again")
                )
            yield from (pair for pair in zip(portion.numbers, record[1], strict=True) if pair[0] >= following)
            following = max(following, portion.numbers.stop)

    def keep_in_memory(self) -> None:
        """The rows can then be read after the file is closed."""
        self._file.seek(0)
        self._file = io.BytesIO(self._file.read())

    def _portions(self, series: int) -> list[Portion]:
        return sorted((each for each in self._offsets if each.series == series), key=lambda each: each.numbers.start)

    def _take_up(self, header: bytes) -> None:
        offset, line, damaged, has_unchecked = len(header), header, [], False
        for number, line in enumerate(self._file, 2):
            if record := self._record(line):
                self._offsets[record[0]] = offset
                has_unchecked = has_unchecked or not _CHECKED_LINE.fullmatch(line)
            elif line.strip():
                damaged.append(number)
            offset += len(line)
        if not line.endswith(b"\n"):  # The writer was killed.
            self._write(b"\n")
        if damaged and any(self.missing()):
            lines = f"line {damaged[0]} is" if len(damaged) == 1 else f"{len(damaged):,} lines are"
            self.warnings.append(warning(f"{self._name}: {lines} damaged or cut short; those points are solved again"))
        if has_unchecked:
            message = f"{self._name} was begun by an earlier statemodel, and its values are taken with no check"
            self.warnings.append(
                warning(message, help="to solve every point again, delete it" + worded(" or use --restart", ""))
            )

    def _record(self, line: bytes) -> tuple[Portion, list[Row]] | None:
        """None for a damaged line. Those of version 1 have no check, so only their form can be judged."""
        try:
            record = json.loads(line)
            if (self._version > 1 or "check" in record) and not _passes_check(line, self._salt):
                return None
            series, rows = record["model"], [Row(*row) for row in record["rows"]]
            numbers = range(record["first"], record["first"] + len(rows))
            is_inside = series >= 0 and numbers.start >= 0 and numbers.stop <= self._lengths[series]
        except (ValueError, LookupError, TypeError):
            return None
        return (Portion(series, numbers), rows) if is_inside else None

    def _append(self, record: Mapping[str, object], salt: bytes) -> int:
        body = json.dumps(record, separators=(",", ":")).encode().removesuffix(b"}")
        return self._write(b'%s,"check":"%s"}\n' % (body, _check_of(body, salt)))

    def _write(self, line: bytes) -> int:
        try:
            offset = self._file.seek(0, 2)
            self._file.write(line)
            self._file.flush()
        except OSError as failure:
            with suppress(OSError):  # Or else closing it later would try to write the rest, and fail again.
                self._file.close()
            raise error(f"cannot write {self._name}: {failure.strerror}") from None
        return offset

    def _version_in(self, line: bytes, fingerprints: Mapping[str, str]) -> int:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise error(f"{self._name} is not the journal of a sweep", help="move it away")
        version = header.get("version")
        if version not in (1, _VERSION):
            raise error(
                f"{self._name} was written by a later statemodel",
                help="upgrade, or " + worded("use --restart", "delete it"),
            )
        if (version != 1 or "check" in header) and not _passes_check(line, b""):
            raise error(
                f"the first line of {self._name} is damaged", help="delete the file" + worded(", or use --restart", "")
            )
        for key, fingerprint in fingerprints.items():
            if header.get(key) != fingerprint:
                what = {"models": "model has", "options": "points or options have"}[key]
                remedy = "undo the change to go on, or " + worded("start again with --restart", "delete the file")
                raise error(f"cannot resume from {self._name}: the {what} changed since it was begun", help=remedy)
        return int(version)


def _check_of(body: bytes, salt: bytes) -> bytes:
    return hashlib.sha256(salt + body).hexdigest()[:_CHECK_DIGITS].encode()


def _passes_check(line: bytes, salt: bytes) -> bool:
    parts = _CHECKED_LINE.fullmatch(line)
    return parts is not None and parts[2] == _check_of(parts[1], salt)
