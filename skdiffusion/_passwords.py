"""Keep a database's password out of messages, pages and files."""

import re

PASSWORDS = (
    re.compile(r"(?P<before>/[^:/\s]*:)(?P<secret>.*)(?=@)"),
    re.compile(r"(?P<before>(?:password|passwd|pwd)=)(?P<secret>[^&;\s]*)", re.IGNORECASE),
)


def without_password(url: str) -> str:
    """Return a storage URL that is safe to show."""
    for pattern in PASSWORDS:
        url = pattern.sub(r"\g<before>***", url)
    return url
