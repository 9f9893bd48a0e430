"""Runs one agent for many tracks."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import msgspec

from somno_agents.agent import Agent, Batcher
from somno_agents.epoching import Epoching
from somno_agents.forgetting import barrier, is_theirs, predates
from somno_agents.join import Lane, Records, runs, take_sets
from somno_agents.slots import Change, Slot, Slots
from somno_agents.topology import Node
from somno_schemas.errors import UnusableMessageError
from somno_schemas.faults import DeadLetter
from somno_schemas.message import Message, Versioned
from somno_schemas.records import Record
from somno_schemas.samples import Forget, Input
from somno_schemas.topics import Topic
from somno_schemas.tracks import bed_of, is_live
from somno_schemas.wire import encode

# A message with its topic, the time at which it was received, and its offset if it has one.
Entry = tuple[Topic, Any, int, int | None]


class Host:
    """`waiting` counts, for each input, the records that wait for those of the others."""

    def __init__(self, node: Node, stored: Mapping[str, bytes] | None = None) -> None:
        self.node = node
        self._slots = Slots(node, stored or {})
        self.waiting = {topic: _waiting(self._slots, topic) for topic in node.reads}

    def handle(self, topic: Topic, message: Any, received_ms: int, offset: int | None = None) -> list[Versioned]:
        """What the agent says to one message."""
        return self.handle_all([(topic, message, received_ms, offset)])

    def handle_all(self, entries: Iterable[Entry]) -> list[Versioned]:
        """What the agent says to messages of any tracks, in order for each track and topic.

        Whatever goes wrong with one becomes a dead letter.
        """
        return self._epoch_all(entries) if self.node.agent is Epoching else self._join_all(entries)

    def _epoch_all(self, entries: Iterable[Entry]) -> list[Versioned]:
        said: list[Versioned] = []
        for topic, message, received_ms, offset in entries:
            if isinstance(message, Forget) and not self._concerns(message):
                continue
            if slot := self._slots.open(message.track, topic.name, received_ms, offset):
                try:
                    said += self._forget(slot, message) if isinstance(message, Forget) else self._epoch(slot, message)
                except Exception as error:
                    said.append(self._letter(topic, message, error, received_ms))
        return said

    def _join_all(self, entries: Iterable[Entry]) -> list[Versioned]:
        """The agent steps once all have been lined up, so that its runs are as long as they can be."""
        said: list[Versioned] = []
        joining: dict[str, Slot] = {}
        for topic, record, received_ms, offset in entries:
            if slot := self._slots.open(record.track, topic.name, received_ms, offset):
                joining[record.track] = slot
                try:
                    self.waiting[topic] += (slot.lanes.get(topic.name) or self._lane(slot, topic)).add(record)
                except Exception as error:
                    said += [*self._advance(slot), self._letter(topic, record, error, received_ms)]
                if record.forget:  # this may drop the slot, which later records must not find
                    said += self._advance(joining.pop(record.track))
        return said + [each for slot in joining.values() for each in self._advance(slot)]

    def _epoch(self, slot: Slot, message: Input) -> list[Versioned]:
        if slot.forgotten_ms is not None and predates(message, slot.forgotten_ms):
            return []
        slot.agent = slot.agent or Epoching()
        said: list[Versioned] = list(slot.agent.step(message))
        slot.night = next((each.night for each in reversed(said) if isinstance(each, Record)), slot.night)
        return said

    def _concerns(self, forget: Forget) -> bool:
        slot = self._slots.get(forget.track)
        if slot is None or slot.agent is None:
            return is_live(forget.track) and bed_of(forget.track) == forget.sleeper
        setup = slot.agent.setup
        return is_theirs(slot.agent, slot.night, forget) or (setup is not None and setup.sleeper == forget.sleeper)

    def _forget(self, slot: Slot, forget: Forget) -> list[Versioned]:
        """Someone else's setup stays, and so does their open night."""
        state = slot.agent or Epoching()
        keeps_setup = state.setup is not None and state.setup.sleeper != forget.sleeper
        if not is_theirs(state, slot.night, forget):
            state.setup = None
            return []
        last = barrier(state, forget)
        slot.agent = Epoching(setup=state.setup, window=state.window) if keeps_setup else None
        slot.night, slot.forgotten_ms = "", max(last.t_ms, slot.forgotten_ms or last.t_ms)
        if not is_live(forget.track):
            self._slots.drop_unless_repeats_can_come(forget.track)
        return [last]

    def _lane(self, slot: Slot, topic: Topic) -> Lane:
        slot.lanes = {each.name: Lane() for each in self.node.reads} | slot.lanes
        return slot.lanes[topic.name]

    def _advance(self, slot: Slot) -> list[Versioned]:
        """Gives the agent every complete set."""
        lanes = [slot.lanes.get(topic.name) or self._lane(slot, topic) for topic in self.node.reads]
        before = [len(lane.waiting) for lane in lanes]
        if not all(before):
            return []
        sets = take_sets(lanes)
        for topic, lane, count in zip(self.node.reads, lanes, before, strict=True):
            self.waiting[topic] -= count - len(lane.waiting)
        if len(sets) > 1 and issubclass(self.node.agent, Batcher):
            return [said for run in runs(sets) for said in self._run(slot, run)]
        return [said for records in sets for said in self._step(slot, records)]

    def _run(self, slot: Slot, run: list[Records]) -> list[Versioned]:
        """Tried on a copy of the agent. If that fails, the epochs go one by one, so that only the faulty are lost."""
        first = run[0][0]
        if len(run) > 1:
            with suppress(Exception):
                agent = self._agent_for(slot, first)
                agent = msgspec.msgpack.decode(msgspec.msgpack.encode(agent), type=type(agent))
                said = list(agent.run(*zip(*run, strict=True)))
                slot.agent = agent if run[-1][0].end_ms is None else None
                return said
        return [each for records in run for each in self._step(slot, records)]

    def _step(self, slot: Slot, records: Records) -> list[Versioned]:
        first = records[0]
        if first.forget:
            # It has come by every input, so nothing of the night is still on its way here.
            slot.agent, slot.night = None, ""
            self._slots.drop_unless_repeats_can_come(first.track)
            return self._blanks(first)
        out: list[Versioned]
        try:
            said = self._agent_for(slot, first).step(*records)
            out = [] if said is None else [said]
        except Exception as error:
            # Those who join this agent's output wait for a record, so they get one that says "no signal".
            out = self._blanks(first)
            out.append(self._letter(self.node.reads[0], first, error, slot.touched_ms))
        if first.end_ms is not None:
            slot.agent = None
        return out

    def _agent_for(self, slot: Slot, record: Record) -> Any:
        if record.start is not None and issubclass(self.node.agent, Agent):
            slot.agent, slot.night = self.node.agent.begin(record.start), record.night
        if slot.agent is None:
            raise UnusableMessageError(f"epoch {record.epoch} came after the end of night {record.night}")
        return slot.agent

    def _blanks(self, about: Record) -> list[Versioned]:
        return [topic.carries.of(about) for topic in self.node.writes if issubclass(topic.types[0], Record)]

    def _letter(self, topic: Topic, message: Message, error: Exception, received_ms: int) -> DeadLetter:
        reason = str(error) if isinstance(error, UnusableMessageError) else f"the step failed: {error!r}"
        return DeadLetter(
            topic=topic.name, agent=self.node.name, reason=reason, t_ms=received_ms, payload=encode(message)
        )

    def changes(self, now_ms: int, everything: bool = False) -> list[Change]:
        """What to store since the last call; None deletes. Any first part of the list leaves a state that opens."""
        if dropped := self._slots.drop_old_replays(now_ms):
            for topic in self.node.reads:
                self.waiting[topic] -= _waiting(dropped, topic)
        return self._slots.changes(everything)


def _waiting(slots: Iterable[Slot], topic: Topic) -> int:
    return sum(len(slot.lanes[topic.name].waiting) for slot in slots if topic.name in slot.lanes)
