"""What a stored search remembers, so that it continues as the same search or not at all."""

import ast
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna import Study

from skdiffusion._base import values_before_added
from skdiffusion._version import __version__
from skdiffusion.filters import Range
from skdiffusion.tuning._branch import Counting
from skdiffusion.tuning._ranges import Alternative, steps_of, with_params
from skdiffusion.tuning._space import Space

FORMAT_VERSION = 1
#: The user attribute with the settings that must not change.
_SETTINGS = "skdiffusion"
#: The one that says how the search began. A search of release 1.0 gets it when it is continued.
_ORIGIN = "skdiffusion_origin"
_PYTHON = "{}.{}".format(*sys.version_info)
_RANGE = re.compile(r"in the range (\S+) to ([^\s,]+)(, log)?")
_WAY_OUT = "Restore the settings, or start a new study under another name or storage."


def stored_settings(attributes: Mapping[str, Any] | None) -> Mapping[str, Any]:
    return (attributes or {}).get(_SETTINGS, {})


def as_begun(space: Space, attributes: Mapping[str, Any] | None) -> Space:
    """Give a space the filters' own ranges and models as they were: a release may change those."""
    if attributes is None:
        return space
    origin, alternatives = attributes.get(_ORIGIN), space.alternatives
    if origin is not None and not origin["begun_by_1.0"]:
        if len(origin["own_ranges"]) != len(alternatives):
            return space
        pairs = zip(alternatives, origin["own_ranges"], strict=True)
        kept = [replace(each, own={**each.own, **_known(each, stored)}) for each, stored in pairs]
        is_same = all(a.own == b.own for a, b in zip(kept, alternatives, strict=True))
        return space if is_same else Space(space.estimator, kept, space.counting)
    # Release 1.0 took one dict, and a list of steps in it was a parameter like any other.
    first = alternatives[0]
    if any(each.given is not first.given for each in alternatives):
        return space
    found = {
        name: _RANGE.fullmatch(stored_settings(attributes).get(f"parameter {name}", ""))
        for name in (() if first.steps else first.own)
    }
    own = {
        name: Range(ast.literal_eval(match[1]), ast.literal_eval(match[2]), log=bool(match[3]))
        if match
        else first.own[name]
        for name, match in found.items()
    }
    given = {name: _as_in_first_release(each) for name, each in first.given.items()}
    estimator = _as_in_first_release(space.estimator)
    return Space(estimator, [Alternative(given, own)], Counting.OF_LAST_STEP)


def _as_in_first_release(value: Any) -> Any:
    """Steps, also in a list of choices, with the old values of the parameters added since."""
    if isinstance(value, list):
        return list(map(_as_in_first_release, value))
    old = {
        prefix + name: each
        for prefix, step in steps_of(value).items()
        for name, each in values_before_added(type(step)).items()
    }
    return with_params(value, old) if old else value


def begin(study: Study, settings: Mapping[str, str], space: Space, code: Mapping[str, str]) -> None:
    study.set_user_attr(_SETTINGS, {"format_version": FORMAT_VERSION, **settings})
    study.set_user_attr(_ORIGIN, _origin(space, code))


def check(study: Study, settings: Mapping[str, str], space: Space, code: Mapping[str, str]) -> bool:
    """Refuse a study whose settings or code have changed.

    Return whether this release and this Python began it, so that its scores can be trusted.
    """
    name, attributes = study.study_name, study.user_attrs
    if _SETTINGS not in attributes:
        raise ValueError(f"The study {name!r} was not made by skdiffusion. {_WAY_OUT}")
    stored = dict(attributes[_SETTINGS])
    version = stored.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The study {name!r} has format_version {version}, and this skdiffusion "
            f"reads up to {FORMAT_VERSION}. Upgrade skdiffusion."
        )
    changes = [
        f"{key} was {stored.get(key, 'not set')}, now {settings.get(key, 'not set')}"
        for key in {**stored, **settings}
        if stored.get(key) != settings.get(key)
    ]
    origin = attributes.get(_ORIGIN)
    if not changes and origin is not None and origin["python"] == _PYTHON:
        edited = [
            each for each, hashed in code.items() if origin["code"].get(each, hashed) != hashed
        ]
        changes = [f"the code of {each} has changed" for each in edited]
    if changes:
        raise ValueError(f"Cannot continue {name!r}: {'; '.join(changes)}. {_WAY_OUT}")
    if origin is None:
        origin = _origin(space, code) | {"begun_by_1.0": True, "release": "1.0.0"}
        study.set_user_attr(_ORIGIN, origin)
    return (origin["release"], origin["python"]) == (__version__, _PYTHON)


def _origin(space: Space, code: Mapping[str, str]) -> dict[str, Any]:
    return {
        "release": __version__,
        "begun_by_1.0": False,
        "python": _PYTHON,
        "code": dict(code),
        "own_ranges": [
            {name: [span.low, span.high, span.log] for name, span in each.own.items()}
            for each in space.alternatives
        ],
    }


def _known(alternative: Alternative, stored: Mapping[str, Sequence[Any]]) -> dict[str, Range]:
    return {
        name: Range(low, high, log=log)
        for name, (low, high, log) in stored.items()
        if name in alternative.own
    }
