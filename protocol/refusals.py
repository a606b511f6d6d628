"""The log of what was refused. A flood cannot fill the disk, and no payload is quoted."""

import logging
from collections import Counter

log = logging.getLogger("proxring")


class Refusals:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def note(self, line: str) -> None:
        """Log a line the 1st, 10th, 100th, … time that it occurs."""
        self.counts[line] += 1
        count = self.counts[line]
        if str(count).rstrip("0") == "1":
            log.warning("%s%s", line, f" ({count} times)" if count > 1 else "")
