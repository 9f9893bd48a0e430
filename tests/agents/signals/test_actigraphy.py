import numpy as np
from scipy import signal

from somno_agents.signals import actigraphy


def test_band_pass_agrees_with_scipys_butterworth_filter():
    samples = np.random.default_rng(1).normal(0, 0.1, 300)
    expected = signal.sosfilt(signal.butter(2, (0.25, 3), "bandpass", fs=10, output="sos"), samples)
    filtered = actigraphy.band_pass(1 + samples, np.ones(actigraphy.CONTEXT_SAMPLES))
    np.testing.assert_allclose(filtered, expected, atol=1e-4)


def test_wobbles_inside_the_dead_band_are_not_crossings():
    assert actigraphy.zero_crossings(np.array([0.1, -0.01, 0.01, 0.1, 0.0, -0.1, 0.01, -0.1, 0.1])) == 2


def test_a_sample_moves_by_the_norm_of_its_differences_not_their_sum():
    adc = np.cumsum([[509, 527, 417], [3, 3, 3], [4, -4, 5], [7, 0, 0], [6, 0, 0]], axis=0)
    assert (actigraphy.steps(adc / 102) > actigraphy.MOVING_G).tolist() == [False, True, True, False]


def test_a_busy_minute_spills_two_minutes_away_before_it_spills_one():
    assert actigraphy.movement_minutes([0, 0, 130, 0, 0]) == [True, False, True, False, True]


def test_five_moves_make_a_movement_minute_and_an_unmeasured_one_stays_unknown():
    assert actigraphy.movement_minutes([4, None, None, 5]) == [False, None, None, True]


def test_only_thirty_measured_still_minutes_make_a_deep_cycle():
    minutes = [False] * 29 + [True] + [False] * 30 + [None] + [False] * 45
    assert actigraphy.still_cycles(minutes) == [30, 45]
