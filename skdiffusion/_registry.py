"""Find filters by name, for configs, stored pipelines and the command line."""

import inspect
from typing import Any

import skdiffusion.baselines  # noqa: F401  (defines the baselines, so that they are found)
from skdiffusion._base import ImageTransformer, suggestion
from skdiffusion._import_path import resolve


def filter_classes() -> dict[str, type[ImageTransformer]]:
    """Every concrete filter that has been imported, a user's own included."""
    found: list[type[ImageTransformer]] = []
    waiting = ImageTransformer.__subclasses__()
    while waiting:
        cls = waiting.pop(0)
        waiting += cls.__subclasses__()
        if not inspect.isabstract(cls) and not cls.__name__.startswith("_"):
            found.append(cls)
    # The package's own names cannot be taken over.
    found.sort(key=lambda cls: (cls.__module__.startswith("skdiffusion."), cls.__name__))
    return dict(sorted({cls.__name__: cls for cls in found}.items()))


def find_filter(name: str) -> Any:
    """The filter of this name in any letter case, or the transformer at `package.module.Class`."""
    if "." in name or ":" in name:
        return _import_transformer(name)
    classes = filter_classes()
    plain = name.strip().lower().replace("-", "").replace("_", "")
    for known, cls in classes.items():
        if known.lower().replace("_", "") == plain:
            return cls
    hint = suggestion(name, classes) or f" The filters are {', '.join(classes)}."
    raise ValueError(f"There is no filter named {name!r}.{hint}")


def _import_transformer(path: str) -> Any:
    cls = resolve(path)
    if not inspect.isclass(cls) or not all(hasattr(cls, m) for m in ("transform", "get_params")):
        raise ValueError(f"{path!r} is not a scikit-learn transformer class.")
    return cls
