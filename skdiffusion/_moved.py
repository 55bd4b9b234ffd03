"""Pickles name a class by its module, so a module that moves keeps answering to its old name."""

import sys


def also_answers_to(released_name: str, cls: type) -> None:
    """Call this from the `__init__` of the package that held the module."""
    sys.modules[released_name] = sys.modules[cls.__module__]
