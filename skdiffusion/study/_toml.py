"""TOML as editors save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

_LARGEST_FILE = 1_000_000
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HINTS = {
    r"^```": "Remove the Markdown fence.",
    r"[“”‘’„«»]": "Use straight quotes.",
    r'"[^"]*\\': "Write a Windows path in single quotes, or with forward slashes.",
    r"[\u00a0\u200b\u202f]": "It holds a non-breaking or invisible space; retype it.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"=\s*-?\.\d": "Write a 0 before the decimal point.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(?!true|false)[A-Za-z]": "Put text in quotes.",
}


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """Return a file's tables and its text."""
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"There is no config file {path}. Give a study's TOML file.")
    with path.open("rb") as file:
        raw = file.read(_LARGEST_FILE + 1)
    if len(raw) > _LARGEST_FILE:
        raise ValueError(f"{path} is over 1 MB, so it is not a study's TOML file.")
    text = re.sub(r"\r+\n|\r", "\n", _decode(raw, path)).lstrip("\ufeff")
    try:
        return tomllib.loads(text), text
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}.{_explain(error, text)}") from None


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not {encoding.upper()}. "
            "Save the file as UTF-8."
        ) from None


def _explain(error: Exception, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if found is None:
        return ""
    line = text.split("\n")[int(found[1]) - 1]
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
    return f" {hint}".rstrip() + f"\n    {line.strip()[:200]}"
