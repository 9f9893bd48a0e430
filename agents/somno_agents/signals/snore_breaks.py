"""Finds sounds that break into steady snoring. The model judges a sound by those around it, and calls them snores."""

from collections.abc import Sequence

import numpy as np

from somno_agents.signals.moments import differences
from somno_agents.signals.ranks import median, percentiles
from somno_agents.signals.sounds import FRAME_HZ, Sound

# Snoring is steady if, of at least so many sounds, this share of the gaps is within `SAME_GAP` of the usual one.
FEWEST_SOUNDS, STEADY_SHARE, SAME_GAP = 6, 0.6, 0.25
# Nobody breathes again after this share of the usual gap.
TOO_SOON = 0.65
# Sounds whose middles are closer than this may be two parts of one snore.
APART_FRAMES = 0.9 * FRAME_HZ
# A sound that lies over a snore shows only by being longer or louder than four in five of them.
# It takes this many times their spread, held between the two limits of each.
SPREADS, LONGER_SHARE, LOUDER_DB = 4, (0.25, 0.7), (4.0, 9.0)


def breaks(sounds: Sequence[Sound]) -> list[Sound] | None:
    """The sounds that come between two breaths, or stand out. None unless the others keep a steady rhythm."""
    if len(sounds) < FEWEST_SOUNDS:
        return None
    start, end, height_db = np.array(sounds).T
    frames = differences((start + end) / 2)
    gaps = frames / median(frames)
    if np.mean(np.abs(gaps - 1) < SAME_GAP) < STEADY_SHARE:
        return None
    # How far the gap from the sound before to the one after is from one breath. Of two neighbours, one is the snore.
    misfit = np.concatenate(([np.inf], np.abs(gaps[:-1] + gaps[1:] - 1), [np.inf]))
    between = (misfit < SAME_GAP) & (misfit <= np.roll(misfit, 1)) & (misfit < np.roll(misfit, -1))
    between[-1] = gaps[-1] < TOO_SOON and abs(gaps[-2] - 1) < SAME_GAP
    between &= np.minimum(np.append(np.inf, frames), np.append(frames, np.inf)) >= APART_FRAMES
    (short, long), (soft, loud) = percentiles(end - start, 20, 80), percentiles(height_db, 20, 80)
    longer = end - start > long * (1 + np.clip(SPREADS * (1 - short / long), *LONGER_SHARE))
    louder = height_db > loud + np.clip(SPREADS * (loud - soft), *LOUDER_DB)
    return [sound for sound, odd in zip(sounds, between | longer | louder, strict=True) if odd]
