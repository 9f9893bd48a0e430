"""A night's figures in words."""

from collections.abc import Collection

from msgspec import Struct

from somno.rendering import duration, percent
from somno_agents.signals import scores
from somno_schemas.channels import Channel
from somno_schemas.night import Night, Summary
from somno_schemas.records import Stage

SENSOR_NAMES = {
    Channel.RR: "heartbeats",
    Channel.ECG: "ECG",
    Channel.COUNTS: "activity counts",
    Channel.SPO2: "blood oxygen",
    Channel.RESP: "breathing",
    Channel.SOUND: "sound level",
    Channel.SOUND_BANDS: "sound spectrum",
}
# The lowest score that earns each word.
VERDICTS = {85: "Good", 70: "Fair", 0: "Poor"}


class ScorePart(Struct, frozen=True):
    """It earned `points` of `most` for what was `measured`."""

    name: str
    points: float
    most: float
    measured: str
    full_marks: str


class Share(Struct, frozen=True):
    """Of the time that has a stage."""

    stage: Stage
    name: str
    minutes: float
    share: float


def stage_names(told: Collection[Stage]) -> dict[Stage, str]:
    """In a hypnogram's order. Light sleep is called so only where deep sleep was told from it."""
    light = "Light" if "deep" in told else "NREM" if "rem" in told else "Asleep"
    names: dict[Stage, str] = {"wake": "Awake", "rem": "REM", "light": light, "deep": "Deep"}
    return {stage: name for stage, name in names.items() if stage in told}


def stages_told(night: Night) -> dict[Stage, str]:
    """The rows of its hypnogram."""
    return stage_names({*night.summary.stage_min, *(each.stage for each in night.epochs if each.stage)})


def shares(summary: Summary) -> list[Share]:
    minutes, total = summary.stage_min, sum(summary.stage_min.values())
    names = stage_names(minutes) if total else {}
    return [Share(stage, name, minutes[stage], minutes[stage] / total) for stage, name in names.items()]


def score_parts(summary: Summary) -> list[ScorePart]:
    length, efficiency, latency, waso = scores.DURATION_MIN, scores.EFFICIENCY, scores.LATENCY_MIN, scores.WASO_MIN
    parts = {
        "duration": ("Sleep time", length, duration(summary.total_sleep_min), f"{length.good / 60:g} h or more"),
        "efficiency": ("Efficiency", efficiency, percent(summary.efficiency), f"{efficiency.good:.0%} or more"),
        "latency": ("Falling asleep", latency, duration(summary.onset_latency_min), f"{latency.good:g} min or less"),
        "waso": ("Awake in the night", waso, duration(summary.waso_min), f"{waso.good:g} min or less"),
        "wakings": ("Wakings over 5 min", scores.WAKINGS, str(summary.wakings), f"{scores.WAKINGS.good:g} or none"),
    }
    return [
        ScorePart(name, summary.score_parts[key], part.points, measured, full_marks)
        for key, (name, part, measured, full_marks) in parts.items()
        if key in summary.score_parts
    ]


def verdict(score: float) -> str:
    return next((word for lowest, word in VERDICTS.items() if round(score) >= lowest), VERDICTS[0])


def sensor_names(channels: Collection[Channel]) -> str:
    return ", ".join(SENSOR_NAMES.get(channel, channel.replace("_", " ")) for channel in channels)
