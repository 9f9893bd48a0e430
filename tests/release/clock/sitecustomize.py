"""Sets the clock of a Python process to the Unix milliseconds in the file that RELEASE_CLOCK names.

A recorded night has a date, and Somno refuses live samples that are 30 days old. Somno reads `time.time_ns`, which
stands still until the file changes. Libraries measure their timeouts with `time.time`, so that one keeps running.
"""

import os
import time
from pathlib import Path

_file, _started_s = Path(os.environ["RELEASE_CLOCK"]), time.monotonic()

time.time_ns = lambda: int(_file.read_bytes()) * 1_000_000
time.time = lambda: int(_file.read_bytes()) / 1000 + time.monotonic() - _started_s
