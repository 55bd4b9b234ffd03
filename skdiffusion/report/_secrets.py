"""Keeping storage passwords out of reports."""

import dataclasses
import re
from typing import Any, TypeVar

from skdiffusion._passwords import without_password

_Record = TypeVar("_Record")
# A URL runs to its closing quote if it is quoted, and otherwise to the next space.
_URL = re.compile(r"""(?<=")[\w+]+://[^"\n]*|(?<=')[\w+]+://[^'\n]*|\b[\w+]+://\S*""")


def without_passwords(record: _Record) -> _Record:
    """Return a copy in which no text, however deep, holds the password of a URL."""
    return _clean(record)


def _clean(item: Any) -> Any:
    if isinstance(item, str):
        return _URL.sub(lambda url: without_password(url[0]), item) if "://" in item else item
    if isinstance(item, dict):
        return {key: _clean(value) for key, value in item.items()}
    if isinstance(item, list) and item and not isinstance(item[0], int | float):
        return [_clean(each) for each in item]
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        return dataclasses.replace(item, **_clean(vars(item)))
    return item
