"""Lines up an agent's inputs: one record from each about the same epoch, every epoch once and in order."""

from collections.abc import Iterator

from msgspec import Struct

from somno_schemas.errors import UnusableMessageError
from somno_schemas.records import AnyRecord
from somno_schemas.samples import EPOCH_MS

# Longer runs save no more time, and their arrays outgrow the processor's cache.
LONGEST_RUN = 120

Position = tuple[int, int]
Records = list[AnyRecord]


def position(record: AnyRecord) -> Position:
    """The night's start, then the epoch: this only grows along a track. Forgetting comes between two nights."""
    return record.t_ms - record.epoch * EPOCH_MS, -1 if record.forget else record.epoch


class Lane(Struct):
    """One input: how far it has come, and its records that wait for the others."""

    reached: Position | None = None
    waiting: list[AnyRecord] = []

    def add(self, record: AnyRecord) -> bool:
        """Whether the record is new."""
        start_ms, epoch = at = position(record)
        if self.reached != (start_ms, epoch - 1):
            if self.reached and at <= self.reached:
                return False  # a repeat: its writer was restarted
            opens_a_night = epoch == 0 and record.start is not None and record.start.t_ms == start_ms
            if not opens_a_night and not record.forget:
                raise UnusableMessageError(f"epoch {epoch} of night {record.night} came without the one before it")
        self.reached = at
        self.waiting.append(record)
        return True


def take_sets(lanes: list[Lane]) -> list[Records]:
    """Removes and returns the complete sets. What another input has skipped can never be completed, and is dropped."""
    sets, queues = [], [lane.waiting for lane in lanes]
    while all(queues):
        heads = [queue.pop(0) for queue in queues]
        if len(heads) == 1 or len(positions := set(map(position, heads))) == 1:
            sets.append(heads)
        else:
            for queue, head in zip(queues, heads, strict=True):
                if position(head) == max(positions):
                    queue.insert(0, head)
    return sets


def runs(sets: list[Records]) -> Iterator[list[Records]]:
    """Cuts the sets into runs of one night each. A set that forgets is a run of its own."""
    run: list[Records] = []
    for records in sets:
        first = records[0]
        if run and (first.start or first.forget or len(run) == LONGEST_RUN):
            yield run
            run = []
        run.append(records)
        if first.forget or first.end_ms is not None:
            yield run
            run = []
    if run:
        yield run
