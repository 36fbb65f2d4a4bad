"""Parses study.toml, which says what a study is and how to read its files."""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from typing import Any, TypeVar

from ingest.errors import InputError, Problem, quoted
from ingest.reader_interface import ReadOptions
from ingest.study.file_patterns import check_pattern
from ingest.study.labels.spelling import label_key
from ingest.tables.column_names import parse_given_columns
from ingest.units import parse_unit

MANIFEST_NAME = "study.toml"
MAX_MANIFEST_BYTES = 256 * 1024
DEFAULT_EPSILON = Decimal(10)

_KEYS = (
    "title",
    "description",
    "methods",
    "authors",
    "license",
    "environment",
    "consent",
    "device",
    "placement",
    "epsilon",
    "simulated",
    "pool",
    "labels",
    "files",
)
_FILE_KEYS = (
    "pattern",
    "columns",
    "units",
    "rate_hz",
    "encoding",
    "decimal",
    "bone_conduction",
    "align",
)
Choice = TypeVar("Choice", bound=StrEnum)


class Environment(StrEnum):
    LAB = "lab"
    WORKPLACE = "workplace"
    PUBLIC = "public"
    HOME = "home"


class Consent(StrEnum):
    SHARE = "share"
    AGGREGATE = "aggregate"


@dataclass(frozen=True)
class FileRule:
    pattern: str
    options: ReadOptions
    align: bool = False  # its files are placed by their motion, and not by their clock


@dataclass(frozen=True)
class Manifest:
    title: str
    description: str
    authors: tuple[str, ...]
    license: str
    environment: Environment
    consent: Consent
    device: str
    placement: str
    epsilon: Decimal
    simulated: bool
    files: tuple[FileRule, ...]
    pool: str = ""
    methods: str = ""
    # The common label that the contributor gives each of their own. Blank: it has none.
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def table_options(self) -> ReadOptions:
        """How to read the participants table: in the code page that the other files use."""
        return ReadOptions(encoding=self.files[0].options.encoding)


def decode_manifest(data: bytes) -> str:
    if len(data) > MAX_MANIFEST_BYTES:
        raise InputError(Problem("it is larger than 256 KiB. Shorten it.", MANIFEST_NAME))
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            Problem("it is not UTF-8. Save it as UTF-8.", MANIFEST_NAME, line)
        ) from None


def parse_manifest(text: str) -> Manifest:
    """Parse study.toml, or raise one `InputError` that lists every problem."""
    try:
        data = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        cause = str(error)[: place.start()] if place else str(error)
        hint = ' Text needs straight quotation marks, as in title = "Walking".'
        problem = Problem(f"not valid TOML: {cause}.{hint}", MANIFEST_NAME, place and int(place[1]))
        raise InputError(problem) from None
    problems: list[Problem] = []
    starts = [found.start() for found in re.finditer(r"(?m)^\s*\[\[\s*files\s*\]\]", text)]
    top = _Section(data, _KEYS, problems, text, 0)
    entries = data.get("files")
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        top.add_problem(
            "files", 'is missing. Add [[files]] with pattern = "{participant}/{label}.csv".'
        )
        entries = []
    starts += [0] * len(entries)
    manifest = Manifest(
        title=top.text("title", 200, required=True),
        description=top.text("description", 20_000),
        methods=top.text("methods", 20_000),
        authors=tuple(filter(None, top.texts("authors"))),
        license=top.text("license", 100) or "unspecified",
        environment=top.choice("environment", Environment),
        consent=top.choice("consent", Consent),
        device=top.text("device", 100),
        placement=top.text("placement", 100),
        epsilon=round(Decimal(str(top.number("epsilon", 0.001, 1000) or DEFAULT_EPSILON)), 6),
        pool=top.text("pool", 100),
        simulated=top.flag("simulated"),
        labels=_label_table(top),
        files=tuple(
            _file_rule(_Section(entry, _FILE_KEYS, problems, text, start))
            for entry, start in zip(entries, starts, strict=False)
        ),
    )
    if len({"{participant}" in rule.pattern for rule in manifest.files if rule.pattern}) > 1:
        top.add_problem(
            "pattern", "has {participant} in some entries and not in others. Add it to each."
        )
    if problems:
        raise InputError(*sorted(problems, key=lambda problem: problem.line or 0))
    return manifest


def check_options(options: ReadOptions) -> dict[str, str]:
    """Return an error message for each invalid option, by its name."""
    faults = {}
    try:
        given = options.columns
        parse_given_columns(tuple(given.values() if isinstance(given, Mapping) else given))
    except InputError as error:
        faults["columns"] = str(error)
    for quantity, unit in options.units.items():
        try:
            parse_unit(quantity, unit)
        except InputError as error:
            faults["units"] = f"{faults.get('units', '')} {error}".strip()
    if options.rate_hz is not None and not 1e-4 <= options.rate_hz <= 1e6:
        faults["rate_hz"] = "the rate must be a number of samples a second above zero."
    if options.decimal not in (None, ".", ","):
        faults["decimal"] = 'the decimal mark must be "." or ",".'
    try:
        b"text".decode(options.encoding or "utf-8", errors="ignore")
    except (LookupError, ValueError):
        faults["encoding"] = f"{quoted(options.encoding)} is not a known encoding. Try cp1252."
    return faults


class _Section:
    """Reads the values of one TOML table, noting each problem with its line."""

    def __init__(
        self,
        data: Mapping[str, Any],
        keys: tuple[str, ...],
        problems: list[Problem],
        text: str,
        start: int,
    ) -> None:
        self.data, self._problems, self._text, self._start = data, problems, text, start
        for key in sorted(data.keys() - set(keys)):
            close = difflib.get_close_matches(key.casefold(), keys, 1)
            hint = f"Did you mean {close[0]}?" if close else f"Use: {', '.join(keys)}."
            if key in _KEYS:
                hint = "Move it above the first [[files]]."
            self.add_problem(key, f"is not a setting here. {hint}")

    def add_problem(self, key: str, message: str, separator: str = " ") -> None:
        found = re.compile(rf"(?m)^[ \t]*\[?{re.escape(key)}\b").search(self._text, self._start)
        line = self._text.count("\n", 0, found.start()) + 1 if found else None
        self._problems.append(Problem(f"{key}{separator}{message}", MANIFEST_NAME, line))

    def text(self, key: str, max_length: int, *, required: bool = False) -> str:
        value = self.data.get(key, "")
        if not isinstance(value, str) or len(value) > max_length or "\0" in value:
            self.add_problem(
                key, f"must be text in quotation marks, of up to {max_length:,} characters."
            )
            return ""
        if required and not value.strip():
            self.add_problem(key, f'is missing. Add {key} = "...".')
        return value.strip()

    def texts(self, key: str) -> tuple[str, ...]:
        value = self.data.get(key, [])
        if isinstance(value, list) and all(isinstance(v, str) and "\0" not in v for v in value):
            return tuple(item.strip() for item in value)
        self.add_problem(key, f'must be a list of texts, as in {key} = ["one", "two"].')
        return ()

    def choice(self, key: str, choices: type[Choice]) -> Choice:
        value = self.data.get(key)
        try:
            return choices(str(value).strip().casefold())
        except ValueError:
            found = "is missing" if value in (None, "") else f"is {quoted(value)}"
            self.add_problem(key, f"{found}. Set it to one of: {', '.join(choices)}.")
            return list(choices)[-1]

    def number(self, key: str, low: float, high: float) -> float | None:
        value = self.data.get(key)
        if value is None:
            return None
        if type(value) in (int, float) and low <= value <= high and math.isfinite(value):
            return float(value)
        self.add_problem(
            key, f"must be a number from {low:g} to {high:,.0f}, without quotation marks."
        )
        return None

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.data.get(key, False), bool):
            self.add_problem(key, "must be true or false, without quotation marks.")
        return value is True


def _label_table(top: _Section) -> dict[str, str]:
    table, example = top.data.get("labels", {}), '"walk fast" = "walking"'
    if not isinstance(table, dict):
        top.add_problem("labels", f"must be a table. Write [labels], and under it {example}.")
        return {}
    chosen: dict[str, str] = {}
    seen: dict[str, str] = {}
    for own, common in table.items():
        if not isinstance(common, str):
            hint = f'Put both sides in quotation marks, as in {example}, or "" for none.'
            if own in _KEYS:
                hint = "Move it above [labels]."
            top.add_problem("labels", f"gives {quoted(own)} no common label. {hint}")
        elif seen.setdefault(label_key(own.strip()), common.strip()) != common.strip():
            top.add_problem("labels", f"has {quoted(own)} twice, as case is ignored. Keep one.")
        else:
            chosen[own.strip()] = common.strip()
    return chosen


def _file_rule(section: _Section) -> FileRule:
    pattern = section.text("pattern", 500, required=True)
    try:
        check_pattern(pattern)
    except InputError as error:
        section.add_problem("pattern", str(error), ": ")
    units = section.data.get("units", {})
    if not (isinstance(units, dict) and all(isinstance(unit, str) for unit in units.values())):
        section.add_problem("units", 'must be a table of texts, as in units = { acc = "g" }.')
        units = {}
    columns = section.data.get("columns")
    if not isinstance(columns, dict):
        columns = section.texts("columns")
    elif not all(isinstance(name, str) for name in columns.values()):
        section.add_problem(
            "columns",
            'must give each column a name, as in columns = { ps1 = "ppg1", "acc.1" = "acc_x" }.',
        )
        columns = ()
    options = ReadOptions(
        columns=columns,
        units=units,
        rate_hz=section.number("rate_hz", 1e-4, 1e6),
        encoding=section.text("encoding", 40) or None,
        decimal=section.text("decimal", 10) or None,
        bone_conduction=section.flag("bone_conduction"),
    )
    for key, message in check_options(options).items():
        section.add_problem(key, message, ": ")
    return FileRule(pattern, options, section.flag("align"))
