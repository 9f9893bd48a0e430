"""The staging model: an expert for each set of senses.

Inside, there are five states, as a sleep lab scores them: wake, N1, N2, N3 and REM.
"""

from collections.abc import Mapping, Sequence
from math import isnan
from operator import mul
from typing import NamedTuple

import numpy as np

from somno_agents.models import Shipped, Weights, part
from somno_agents.signals.inference import Floats, Forest, Network, softmax, standardise
from somno_agents.signals.recurrent import forward
from somno_agents.staging.running import Features
from somno_agents.staging.traits import BEATS, BREATH_CLEAR, RATE, STIR

EXPERTS = {
    "wrist": ("clock", "rate", "heart", "stir"),
    "heart": ("clock", "rate", "heart"),
    "beats": ("clock", "rate", "beats"),
    "stir": ("clock", "stir"),
    "breath": ("clock", "breath"),
}
STATES = 5
# A verdict is the probability of each state, and then that of `easy`. This one is certain of wake.
AWAKE = np.array([1.0, 0, 0, 0, 0, 1])
# The networks count for less where they had fewer nights to learn from.
RECURRENT_SHARES = {"wrist": 0.65, "heart": 0.65, "beats": 0.3, "stir": 0.5, "breath": 0.3}
_TO_STAGES = np.eye(4)[[0, 1, 1, 2, 3]]


class Mix(NamedTuple):
    """How much each expert counts, and the leaning that goes with them.

    Always naming the likeliest stage would give too much light sleep. `leaning` multiplies the odds of wake, light,
    deep and REM before the choice, which evens out their totals and raises κ.
    """

    shares: Mapping[str, float]
    leaning: tuple[float, float, float, float]


MIXES = {
    "beats and stir": Mix({"wrist": 0.7, "beats": 0.3}, (1.2, 1, 1.5, 1.5)),
    "beats": Mix({"beats": 0.75, "heart": 0.25}, (1.3, 1, 1.7, 1.5)),
    "rate and stir": Mix({"wrist": 0.7, "heart": 0.3}, (1.4, 1, 1.5, 1.5)),
    "rate": Mix({"heart": 1}, (1.4, 1, 1.5, 1.5)),
    # Stillness alone is weak evidence of REM, and a mattress is stiller than a wrist.
    "breath and stir": Mix({"stir": 0.75, "breath": 0.25}, (1.4, 1, 1.5, 1.1)),
    "stir": Mix({"stir": 1}, (2, 1, 1.5, 1.0)),
    "breath": Mix({"breath": 1}, (1, 1, 1.5, 1.5)),
}


def mix_for(row: Floats) -> str | None:
    """The mix for the senses that an epoch's traits hold, if they hold any."""
    for body, trait in (("beats", BEATS.start), ("rate", RATE), ("breath", BREATH_CLEAR)):
        if not isnan(row[trait]):
            return body if isnan(row[STIR]) else f"{body} and stir"
    return None if isnan(row[STIR]) else "stir"


def inputs(expert: str, features: Features, suffix: str = "") -> Floats:
    """With the suffix " now", the few that describe the epoch alone, for a network that has its own memory."""
    return np.atleast_2d(np.concatenate([features[group + suffix] for group in EXPERTS[expert]], axis=-1))


class Expert:
    """Recurrent networks, a logistic regression and boosted trees. They err differently, so their mean errs less."""

    def __init__(self, name: str, weights: Weights) -> None:
        self._name, self._networks = name, part(weights, "recurrent")
        self._linear, self._trees = Network(part(weights, "linear")), Forest(part(weights, "trees"))

    def __call__(self, features: Features, memory: bytes = b"") -> tuple[Floats, bytes]:
        """For each epoch, the probability of each state and then that of `easy`; and the memory after the last."""
        networks, summed_up = self._networks, inputs(self._name, features)
        now = standardise(inputs(self._name, features, " now"), networks["mean"], networks["scale"])
        before = np.frombuffer(memory, np.float32).reshape(networks["gate_bias"].shape) if memory else 0.0
        seen = forward(networks, now.astype(np.float32)[:, None, None], bool(networks["both_ways"]), before)
        scores = seen.scores[:, :, 0].astype(float)
        states = softmax(scores[..., :-1].reshape(-1, STATES)).reshape(len(now), -1, STATES)
        easy = 0.5 + 0.5 * np.tanh(scores[..., -1:] / 2)
        verdicts = np.concatenate((states, easy), axis=2).sum(axis=1) / states.shape[1]
        share, others = RECURRENT_SHARES[self._name], self._linear(summed_up) + self._trees(summed_up)
        verdicts[:, :-1] = share * verdicts[:, :-1] + (1 - share) / 2 * others
        return verdicts, seen.memory[-1].tobytes()


class Stager:
    """The live or the morning's model."""

    def __init__(self, weights: Weights) -> None:
        self.experts = {name: Expert(name, part(weights, name)) for name in EXPERTS}
        self._easy_next: Floats = weights["easy_next"]

    def easy(self, verdicts: Floats) -> Floats:
        """That the next epoch is wake, N1 or REM: half by the output trained on that, half by the present state."""
        return np.asarray((verdicts[:, -1] + np.vecdot(verdicts[:, :-1], self._easy_next)) / 2)


def pooled(mix: str, said: Mapping[str, Floats]) -> Floats:
    """The verdicts on some epochs, from what each expert said of them."""
    return np.asarray(sum(share * said[name] for name, share in MIXES[mix].shares.items()))


def by_stage(verdicts: Floats) -> Floats:
    """The probability of each of `STAGES`."""
    return verdicts[..., :-1] @ _TO_STAGES


def choose(mix: str, probabilities: Sequence[float]) -> int:
    """The stage, as an index into `STAGES`."""
    odds = list(map(mul, probabilities, MIXES[mix].leaning))
    return odds.index(max(odds))


LIVE, MORNING = Shipped("staging_live", Stager), Shipped("staging_morning", Stager)
