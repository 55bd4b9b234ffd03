"""The `filters` command."""


def filters() -> None:
    """List the filters, or the parameters of one."""
    raise NotImplementedError
