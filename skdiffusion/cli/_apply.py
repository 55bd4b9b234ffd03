"""The `apply` command."""


def apply() -> None:
    """Filter an image file, or every image in a folder."""
    raise NotImplementedError
