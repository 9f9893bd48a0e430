"""What staging knows of one epoch: a row of traits, with NaN for those that no sensor gave."""

from math import isnan, log, nan

import numpy as np
from msgspec import Struct

from somno_agents.signals.inference import Floats
from somno_agents.signals.pulse import BEAT_TRAITS, RATE_TRAITS
from somno_schemas.records import BreathingEpoch, MovementEpoch, PsdEpoch, SnoreEpoch

HEART_TRAITS = ("rate", "change", *RATE_TRAITS)
BREATH_TRAITS = ("breath_rate", "breath_change", "breath_clear")
# These are measured against the sleeper's own baselines. The stir follows them in a row.
BODY_TRAITS = (*HEART_TRAITS, *BEAT_TRAITS, *BREATH_TRAITS)
HEART = slice(0, len(HEART_TRAITS))
VARIABILITY = slice(1, HEART.stop)
BEATS = slice(HEART.stop, HEART.stop + len(BEAT_TRAITS))
BREATH = slice(BEATS.stop, len(BODY_TRAITS))
RATE, BREATH_CLEAR, STIR = 0, BREATH.stop - 1, BREATH.stop
WIDTH = STIR + 1
_UNKNOWN = np.full(WIDTH, nan)

# A microphone shows a sleeper for this many epochs after the last breath or snore that it heard.
HEARD_EPOCHS = 20
# Fewer other sounds than this in an epoch are the house, not the sleeper turning over.
STIRRING_SOUNDS = 2


def stir_of(movement: MovementEpoch) -> float | None:
    return movement.features[0] if movement.features else movement.activity


class Traits(Struct):
    """Turns the other agents' records into rows."""

    last_rate: float | None = None
    last_breath_rate: float | None = None
    unheard_epochs: int = HEARD_EPOCHS

    def read(self, movement: MovementEpoch, psd: PsdEpoch, breathing: BreathingEpoch, snoring: SnoreEpoch) -> Floats:
        row = _UNKNOWN.copy()
        if psd.heart_rate is not None:
            rate = log(psd.heart_rate)
            row[: 2 + len(psd.features)] = np.array([rate, _change(self.last_rate, rate), *psd.features], float)
            self.last_rate = rate
        heard = breathing.breath_rate is not None or bool(snoring.snore_s)
        self.unheard_epochs = 0 if heard else min(self.unheard_epochs + 1, HEARD_EPOCHS)
        listening = self.unheard_epochs < HEARD_EPOCHS or movement.in_bed
        if listening and (breathing.quality is not None or heard or snoring.snore_s is not None):
            row[BREATH_CLEAR] = breathing.quality or 0
            # The agent's first feature is its likeliest rate, which it gives even when the rhythm is unclear.
            if likeliest := breathing.breath_rate or next(iter(breathing.features), None):
                rate = log(likeliest)
                row[BREATH.start : BREATH_CLEAR] = rate, _change(self.last_breath_rate, rate)
                self.last_breath_rate = rate
        if (stir := stir_of(movement)) is not None:
            row[STIR] = stir
        return row


def with_sounds(row: Floats, snoring: SnoreEpoch) -> bool:
    """Lets sounds stand in for the stir where there is neither a pulse nor a movement sensor. True if they do."""
    if snoring.snore_s is None or isnan(row[BREATH_CLEAR]) or not (isnan(row[RATE]) and isnan(row[STIR])):
        return False
    row[STIR] = max(0, len(snoring.movement_sounds_ms) - STIRRING_SOUNDS + 1)
    return True


def _change(before: float | None, now: float) -> float:
    return nan if before is None else log(0.5 + 100 * abs(now - before))
