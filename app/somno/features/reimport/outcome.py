"""Counts what a download has brought back, and tells it in sentences."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from somno.core.wording import abridged_list

_NAMES_SHOWN = 5
_PLURALS = {
    "morning in the diary": "mornings in the diary",
    "life-log entry": "life-log entries",
    "list of places and activities": "lists of places and activities",
    "night's raw samples": "nights' raw samples",
}


@dataclass
class Outcome:
    """`added` counts by noun. `kept` names, by subject, where this installation had something else, which stays."""

    added: Counter[str] = field(default_factory=Counter)
    kept: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    remarks: list[str] = field(default_factory=list)

    def should_fill(self, here: object, given: object, subject: str, name: object, unset: object = None) -> bool:
        """Whether to store `given`, as it is unset here. If both are set and differ, that is noted."""
        if given in (unset, here):
            return False
        if here != unset:
            self.kept[subject].append(str(name))
        return here == unset

    def sentences(self) -> list[str]:
        """What came back, what stayed as it was, and what is left to do."""
        counts = [
            f"{count:,} {noun if count == 1 else _PLURALS.get(noun, f'{noun}s')}"
            for noun, count in self.added.items()
            if count
        ]
        kept = [
            f"Kept {subject} that you have here, though the download has others: "
            f"{abridged_list(list(dict.fromkeys(names)), _NAMES_SHOWN)}."
            for subject, names in self.kept.items()
        ]
        first = f"Restored {', '.join(counts)}." if counts else "Nothing new came back from this download."
        return [first, *kept, *dict.fromkeys(self.remarks)]
