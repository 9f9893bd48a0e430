"""Room for the embedded database."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from somno.doctor.findings import Finding

# PostgreSQL's log of changes alone may grow to 1 GB, and the server stops when it cannot write that.
FAULT_BYTES = 500 * 10**6
WARNING_BYTES = 2 * 10**9


def check_disk(home: Path) -> Iterator[Finding]:
    folder = next(each for each in (home, *home.absolute().parents) if os.path.exists(each))  # noqa: PTH110
    free_bytes = shutil.disk_usage(folder).free
    summary = f"{free_bytes / 10**9:,.1f} GB free for {home}"
    if free_bytes >= WARNING_BYTES:
        yield Finding("ok", summary)
    else:
        remedy = "Make room on that disk, or keep raw samples for a shorter time with `somno retention`."
        yield Finding("fault" if free_bytes < FAULT_BYTES else "warning", summary, remedy)
