"""How much memory this process can count on."""

import contextlib
import functools
import math
import os
import re
from pathlib import Path

from panelreg.errors import PanelregError

ABSORB_IT = (
    "If a factor makes most of the columns, absorb it, by writing it after the first '|', as in "
    "y ~ x | firm."
)


@functools.cache
def physical_memory() -> float:
    """Return the machine's memory in bytes, or the process's limit; infinity if unknown."""
    sizes = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            sizes.append(int(Path("/sys/fs/cgroup", file).read_text()))
    if min(sizes) == math.inf:  # Windows has none of the above
        with contextlib.suppress(ImportError):
            import psutil

            sizes.append(psutil.virtual_memory().total)
    with contextlib.suppress(ImportError, AttributeError):
        import resource

        limits = (
            resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        )
        sizes += [limit for limit in limits if limit > 0]  # as ulimit sets them
    return min(sizes)


def available_memory() -> float:
    """Return the bytes that could be used now without swapping, as far as that is known."""
    with contextlib.suppress(OSError):
        free = re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
        if free:
            return min(physical_memory(), 1024 * int(free[1]))
    return physical_memory()


def require_memory(size: float, subject: str, remedy: str, share: float = 1.0) -> None:
    """Refuse work whose `size` in bytes is over `share` of the machine's memory."""
    if size > share * physical_memory():
        raise PanelregError(
            f"{subject} {size / 2**30:,.0f} GiB, more than this machine has. {remedy}"
        )
