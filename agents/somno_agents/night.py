"""The night agent."""

from typing import Self

from somno_agents import baselines, profile
from somno_agents.agent import Chronicler
from somno_agents.apnea.morning import screen_night
from somno_agents.findings import Findings, Notes, Staged, noted, recalled
from somno_agents.staging.morning import stage_night
from somno_agents.summary import summarise
from somno_schemas.night import Night, NightEpoch
from somno_schemas.records import Record
from somno_schemas.samples import EPOCH_MS, NightStart


class Morning(Chronicler, kw_only=True):
    """Keeps notes of the night's records, and when it ends, scores it as a whole."""

    start: NightStart

    @classmethod
    def begin(cls, start: NightStart) -> Self:
        return cls(start=start)

    def step(self, *records: Record) -> Night | None:
        self.journal.append(noted(records))
        end_ms = records[0].end_ms
        if end_ms is None:
            return None
        length = max(0, -((self.start.t_ms - end_ms) // EPOCH_MS))
        return score_night(self.start, end_ms, recalled(records[0], self.journal.read(Notes)[:length]))


def score_night(start: NightStart, end_ms: int, night: list[Findings]) -> Night:
    staged = stage_night(night)
    if start.methods.staging != "model":
        staged = baselines.restage(start.methods.staging, night, staged)
    apnea, screening = screen_night(start, night, staged)
    epochs = [_epoch(*parts) for parts in zip(night, staged, apnea, strict=True)]
    moves = [each.movement.moves for each in night]
    summary = summarise(epochs, moves, start.methods.onset, tells=baselines.tells(start.methods.staging))
    summary.apnea = screening
    learnt = profile.learn(start.profile, night, staged)
    return Night(track=start.track, start=start, end_ms=end_ms, summary=summary, epochs=epochs, profile=learnt)


def _epoch(found: Findings, staged: Staged, apnea: float | None) -> NightEpoch:
    # What the microphone hears beside an empty mat is somebody else.
    theirs = staged.presence != "out_of_bed"
    return NightEpoch(
        **staged._asdict(),
        stage_live=found.live.stage,
        confidence_live=found.live.confidence,
        heart_rate=found.psd.heart_rate,
        rmssd_ms=found.psd.rmssd_ms,
        movement=found.movement.activity,
        breath_rate=found.breathing.breath_rate if theirs else None,
        snore_s=found.snoring.snore_s if theirs else None,
        sound_db=found.snoring.level_db,
        apnea=apnea,
        spo2=found.apnea.spo2,
    )
