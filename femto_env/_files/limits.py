"""How large a file may be. Each limit is checked before memory is allocated for what it covers."""

import stat
from pathlib import Path

MAX_TEXT_BYTES = 2**28
MAX_SMALL_BYTES = 2**24
"""For scenarios and lists of sites."""
MAX_BINARY_BYTES = 2**31
MAX_UNPACKED_BYTES = 2**29
MAX_NESTING = 16


def check_size(what: str, size: int, limit: int) -> None:
    """Refuse a number of bytes past its limit."""
    if size > limit:
        raise ValueError(
            f"{what} {size / 2**20:,.0f} MiB, past the limit of {limit // 2**20:,} MiB"
        )


def check_file(path: Path, limit: int) -> None:
    """Refuse a file that is empty, too large, or of no known size."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("this is not a regular file")
    if not status.st_size:
        raise ValueError("the file is empty")
    check_size("the file is", status.st_size, limit)


def check_numbers(count: int) -> None:
    """Refuse arrays that would be too large as 64-bit numbers."""
    check_size("as 64-bit numbers, the arrays take", 8 * count, MAX_UNPACKED_BYTES)
