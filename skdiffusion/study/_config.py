"""The keys of a study's TOML file, and what each may hold."""

import difflib
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from skdiffusion.noise._internal import SYNTHETIC_KINDS
from skdiffusion.study._toml import read_toml
from skdiffusion.tuning._internal import SAMPLERS

FORMAT_VERSION = 1
QUICKSTART = Path(__file__).with_name("quickstart.toml")


def known_key(key: str, known: Collection[str], what: str = "key") -> str:
    """Return the name that `key` spells in any letter case, or suggest the nearest."""
    folded = {name.lower(): name for name in known}
    if key in known:
        return key
    spelled = key.strip().lower().replace("-", "_")
    if spelled in folded:
        return folded[spelled]
    near = difflib.get_close_matches(spelled, folded, 1)
    hint = f"Did you mean {folded[near[0]]!r}?" if near else f"Use one of: {', '.join(known)}."
    raise ValueError(f"unknown {what} {key!r}. {hint}")


def with_known_keys(table: dict[str, Any], known: Collection[str], what: str = "key") -> Any:
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        name = known_key(key, known, what)
        if name in renamed:
            raise ValueError(f"{name!r} is given twice. Remove one.")
        renamed[name] = value
    return renamed


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _is_import_path(text: str) -> bool:
    return "." in text or ":" in text


def _lowered_unless_path(text: str) -> str:
    return text if _is_import_path(text) else text.lower()


def _distinct(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError(f"{values} repeats a value. List each once.")
    return values


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}.")
    return value


def _without_escapes(path: str) -> str:
    if any(ord(character) < 32 for character in path):
        raise ValueError(
            f"{path!r} holds a control character, because TOML reads a backslash between double "
            "quotes as an escape. Write a Windows path in single quotes, or with forward slashes."
        )
    return path


_Number = BeforeValidator(_not_boolean)
Count = Annotated[int, Field(ge=1), _Number]
Positive = Annotated[float, Field(gt=0), _Number]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Location = Annotated[str, Field(min_length=1), AfterValidator(_without_escapes)]
_NameOrPath = Annotated[str, AfterValidator(_lowered_unless_path)]
_Several = (BeforeValidator(_listed), Field(min_length=1), AfterValidator(_distinct))


class Table(BaseModel):
    """A table whose keys may be in any letter case, and must all be known."""

    model_config = ConfigDict(
        allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if isinstance(table, cls):
            return table
        if not isinstance(table, dict):
            keys = ", ".join(cls.model_fields)
            raise ValueError(f"must be a table with the keys {keys}, not {table!r}.")
        return with_known_keys(table, list(cls.model_fields))


class Source(Table):
    """Where images are. Clean images alone are written as a plain string."""

    noisy: Location | None = None
    clean: Location | None = None

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if self.noisy is None and self.clean is None:
            raise ValueError('give a name or a path, or {noisy = "...", clean = "..."}.')
        return self

    def __str__(self) -> str:
        return " with ".join(filter(None, [self.noisy, self.clean]))


_NoiseKind: Any = Literal[tuple(SYNTHETIC_KINDS)]


class Noise(Table):
    kind: Annotated[_NoiseKind, BeforeValidator(_lowered)] = "gaussian"
    sigma: Annotated[list[Annotated[float, Field(ge=0), _Number]], *_Several]


class Data(Table):
    train: Source
    test: Source | None = None
    max_train: Count | None = None
    max_test: Count | None = None
    noise: Noise | None = None
    degrade: Annotated[list[dict[str, Any]], BeforeValidator(_listed)] = []
    data_range: Positive | None = None
    ndim: Annotated[int, Field(ge=1, le=3), _Number] = 2

    @field_validator("train", "test", mode="before")
    @classmethod
    def _read_source(cls, source: Any) -> Any:
        return {"clean": _without_escapes(source)} if isinstance(source, str) else source

    @model_validator(mode="after")
    def _add_level(self) -> Self:
        """Images that are only degraded have one level of noise, which is none."""
        if self.degrade and self.noise is None:
            if self.train.noisy is not None:
                raise ValueError("degrade is for clean images, but these are noisy already.")
            self.noise = Noise(sigma=[0.0])
        return self


class Settings(Table):
    metric: Annotated[list[_NameOrPath], *_Several] = ["psnr"]
    sampler: _NameOrPath = "tpe"
    n_trials: Count | None = None
    cv: Annotated[int, Field(ge=2), _Number] | None = None
    shortcuts: bool = True
    timeout: Positive | None = None
    callbacks: Annotated[list[str], BeforeValidator(_listed)] = []

    @field_validator("sampler")
    @classmethod
    def _check_sampler(cls, name: str) -> str:
        return name if _is_import_path(name) else known_key(name, SAMPLERS, "sampler")


class Span(Table):
    """A searched parameter: an interval, or a list of choices."""

    low: Any = None
    high: Any = None
    step: Any = None
    log: bool = False
    choices: Annotated[list[Any], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.choices is not None:
            if self.model_fields_set != {"choices"}:
                raise ValueError("give either choices, or low and high.")
            return self
        if self.low is None or self.high is None:
            raise ValueError("give both low and high, or choices.")
        for end in (self.low, self.high, 1 if self.step is None else self.step):
            if type(end) not in (int, float):
                raise ValueError(f"low, high and step must be numbers, not {end!r}.")
        if not self.low <= self.high:
            raise ValueError(f"low ({self.low}) must not be above high ({self.high}).")
        if self.log and (self.low <= 0 or self.step is not None):
            raise ValueError("log = true needs a low above 0, and no step.")
        if self.step is not None and not self.step > 0:
            raise ValueError(f"step must be above 0, not {self.step}.")
        return self


class MethodConfig(Table):
    name: Name | None = None
    n_trials: Count | None = None
    initial_params: Annotated[list[dict[str, Any]], BeforeValidator(_listed)] = []
    steps: Annotated[list[dict[str, Any]], BeforeValidator(_listed), Field(min_length=1)]


class Config(Table):
    format_version: Count = FORMAT_VERSION
    name: Name
    seed: Annotated[int, Field(ge=0), _Number] = 0
    data: Data
    search: Settings = Settings()
    method: Annotated[list[MethodConfig], BeforeValidator(_listed), Field(min_length=1)]


def read_config(path: Path) -> tuple[Config, str]:
    """Return a study's settings, and the text of its file."""
    tables, text = read_toml(path)
    version = tables.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format_version {version}, and this skdiffusion reads up to "
            f"{FORMAT_VERSION}. Upgrade skdiffusion."
        )
    if not any(key.lower() == "name" for key in tables):
        tables["name"] = path.stem[:100]
    try:
        config = Config.model_validate(tables)
    except ValidationError as error:
        raise ValueError(f"{path}: {first_problem(error)}") from None
    for step in config.data.degrade + [step for method in config.method for step in method.steps]:
        for key, value in step.items():
            if key.lower() == "psf" and isinstance(value, str):
                step[key] = str(path.absolute().parent / Path(value).expanduser())
    return config, text


def first_problem(error: ValidationError) -> str:
    """Say in one sentence where the first fault is, and what it is."""
    problem = error.errors()[0]
    where = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
    where = where.lstrip(".")
    if problem["type"] == "missing":
        return f"{where} is missing. Add it."
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    else:
        message = f"{problem['msg']}, but it is {problem['input']!r}."
    return f"{where}: {message}" if where else message
