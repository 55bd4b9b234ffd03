"""The file from which a report is rebuilt: a zip of one JSON text and its arrays."""

import dataclasses
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from skdiffusion._atomic import atomic_path
from skdiffusion.report._model import Report
from skdiffusion.report._pictures import within_budget
from skdiffusion.report._secrets import without_passwords

FORMAT_VERSION = 2
FILE_NAME = "report-data.npz"
_ARRAY = "$array"


def save_report(report: Report, directory: str | os.PathLike[str]) -> Path:
    """Store all that the page shows in `directory`, and return the file's path."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray):
            key = f"array{len(arrays)}"
            arrays[key] = value
            return {_ARRAY: key}
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}

    document = {
        "format_version": FORMAT_VERSION,
        "report": without_passwords(within_budget(report)),
    }
    text = json.dumps(document, default=encode)
    path = Path(directory) / FILE_NAME
    with atomic_path(path) as draft:
        np.savez_compressed(draft, document=np.frombuffer(text.encode(), np.uint8), **arrays)
    return path


def load_report(directory: str | os.PathLike[str]) -> Report:
    """Read what `save_report` stored in `directory`."""
    path = Path(directory) / FILE_NAME
    if not path.is_file():
        raise FileNotFoundError(
            f"{directory} holds no finished study: there is no {FILE_NAME} in it. "
            "Give the folder that `skdiffusion run --out` wrote, or run the study first."
        )
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            text = archive["document"].tobytes()
            version = json.loads(text)["format_version"]
            if version <= FORMAT_VERSION:
                return _decode(text, archive)
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"{path} is damaged. Run the study again to rewrite it; finished trials are kept."
        ) from error
    raise ValueError(
        f"{path} has format_version {version}, and this skdiffusion reads up to "
        f"{FORMAT_VERSION}. Upgrade skdiffusion."
    )


def _decode(text: bytes, archive: Any) -> Report:
    document = json.loads(text, object_hook=lambda d: archive[d[_ARRAY]] if _ARRAY in d else d)
    if document["format_version"] == 1:
        for condition in document["report"]["conditions"]:
            for method in condition["methods"]:
                _number_runs(method)
    # pydantic takes a configuration for a plain dataclass only from a container around it.
    adapter = TypeAdapter(list[Report], config=ConfigDict(arbitrary_types_allowed=True))
    return adapter.validate_python([document["report"]])[0]


def _number_runs(method: dict[str, Any]) -> None:
    """Version 1 called each row a trial, though the rows of a grid's run share one."""
    rows = method["candidates"] = method.pop("trials")
    method["best_index"] = method.pop("best_trial")
    steps = next((row["curve"]["param"] for row in rows if row["curve"]), None)
    trial, previous = -1, None
    for row in rows:
        setting = row["params"] | {steps: None}
        trial += steps is None or row["curve"] is not None or setting != previous
        row["trial"], previous = trial, setting
