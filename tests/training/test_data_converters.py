"""The converters and fingerprints, on real originals and on small made-up files."""

import io

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from tests.conftest import unavailable
from training.data import converters
from training.data.fingerprints import fingerprint, matches
from training.data.manifest import load


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def arrays(content):
    return dict(np.load(io.BytesIO(content)))


@pytest.fixture
def originals(data):
    if not (data / "originals").is_dir():
        unavailable(f"no unconverted records in {data / 'originals'}")
    return data / "originals"


@pytest.mark.parametrize(
    ("name", "file", "sources"),
    [
        ("cgmh-ihr", "tra01.npz", ["cgmh-1.csv"]),
        ("ichi14-accel", "p040.npz", ["ichi14-p040.npy"]),
        ("hugcdn2014-oxi", "C1.npz", ["hugcdn-C1-RR.mat", "hugcdn-C1-SAT.mat", "hugcdn-C1-LABELS.mat"]),
    ],
)
def test_a_real_original_becomes_exactly_the_record_that_training_reads(data, originals, name, file, sources):
    data_set = load()[name]
    convert = converters.CONVERTERS[data_set.source_of(file).converter]
    content = convert(*((originals / source).read_bytes() for source in sources))
    np.testing.assert_equal(arrays(content), dict(np.load(data / name / file)))
    assert matches(file, content, data_set.checks[file])


def test_the_stages_of_every_ichi14_night_follow_from_its_codes(data):
    for file in load()["ichi14-accel"].checks:
        with np.load(data / "ichi14-accel" / file) as night:
            assert np.array_equal(converters.ichi14_stages(night["source_code_30s"]), night["stage_30s"])


def test_cgmh_has_an_epoch_in_each_column():
    table = np.vstack([60.04 + np.arange(840).reshape(7, 120).T, [11, 12, 13, 14, 15, 16, 0]])
    night = arrays(converters.cgmh(saved(np.savetxt, table, delimiter=",")))
    assert night["heart_rate_4hz"].tolist() == list(range(60, 900))
    assert night["stage_30s"].tolist() == [0, 5, 1, 2, 3, 3, -1]


def test_ichi14_holds_each_row_and_takes_only_long_movement_for_rem():
    codes = [0, 6, 7, 7, 3, 7, 5, 7, 2, 1, 1]
    rows = np.array(
        [(700_000.5 + 30.01 * n / 86_400, 128 + n, 96, 160, 9, code) for n, code in enumerate(codes)],
        [("t", "f8"), ("x", "u1"), ("y", "u1"), ("z", "u1"), ("l", "u2"), ("gt", "i8")],
    )
    night = arrays(converters.ichi14(saved(np.save, rows)))
    assert night["stage_30s"].tolist() == [-1, 0, -1, -1, 1, 5, 5, 5, 2, 3]
    assert night["accel"].shape == (10 * 1500, 3)
    assert night["accel"][[0, 1500, 1501]].tolist() == [[0, -32, 32], [0, -32, 32], [1, -32, 32]]
    assert night["start_clock_s"] == 12 * 3600


def cells(frames):
    row = np.empty((1, len(frames)), object)
    for index, frame in enumerate(frames):
        row[0, index] = np.reshape(frame, (-1, 1))
    return row


@pytest.mark.parametrize("disagreement_ms", [0, 5])
def test_hugcdn_joins_frames_whether_or_not_they_agree_where_they_overlap(disagreement_ms):
    rng = np.random.default_rng(0)
    rr_ms, spo2 = rng.uniform(800, 1000, 700), rng.integers(85, 100, 600)
    t_s, starts = np.cumsum(rr_ms) / 1000, range(0, 300, 60)
    beats = [rr_ms[(t_s - rr_ms / 1000 >= start) & (t_s < start + 300)] for start in starts]
    beats = [frame + rng.normal(0, disagreement_ms, len(frame)) for frame in beats]
    oxygen = [np.repeat(spo2[start : start + 300], 50) for start in starts]
    content = converters.hugcdn(
        saved(savemat, {"RR_notch_abs_pr_ada": cells([[], [], *beats, [], [], []])}),
        saved(savemat, {"SAT": cells([[], [], *oxygen, [], [], []])}),
        saved(savemat, {"salida_man_1m": np.arange(11) % 2, "salida_man": np.zeros(22)}),
    )
    night, true_ms = arrays(content), rr_ms[t_s < 540]
    if disagreement_ms:
        assert len(night["rr_ms"]) == pytest.approx(len(true_ms), abs=4)
    else:
        assert night["rr_ms"] == pytest.approx(true_ms, abs=0.06)
    assert np.diff(night["beat_t_s"]).min() > 0
    assert night["beat_t_s"][-1] == pytest.approx(540, abs=1.5)
    np.testing.assert_equal(night["spo2_1hz"], [*spo2[:540], *[np.nan] * 60])
    assert (night["apnea_1min"].tolist(), len(night["apnea_30s"])) == ([0, 1] * 5, 20)


def tone(rate_hz, gains):
    t_s = np.arange(rate_hz) / rate_hz
    return saved(soundfile.write, np.outer(t_s * np.sin(2 * np.pi * 440 * t_s), gains), rate_hz, format="WAV")


def test_a_sound_becomes_the_same_mono_clip_from_any_rate_and_another_sound_does_not():
    flac = converters.sound(tone(44_100, [0.2, 0.6]))
    info = soundfile.info(io.BytesIO(flac))
    assert (info.format, info.subtype, info.channels, info.samplerate) == ("FLAC", "PCM_16", 1, 16_000)
    expected = fingerprint("a.flac", flac)
    assert matches("a.flac", converters.sound(tone(48_000, [0.4])), expected)
    assert not matches("a.flac", converters.sound(tone(48_000, [0.42])), expected)


def test_arrays_match_however_they_are_packed_but_not_with_one_value_changed():
    expected = fingerprint("a.npz", saved(np.savez, stage_30s=[0, 1, 2]))
    assert matches("a.npz", saved(np.savez_compressed, stage_30s=[0, 1, 2]), expected)
    assert not matches("a.npz", saved(np.savez, stage_30s=[0, 1, 3]), expected)


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9])
def test_a_file_that_is_cut_short_does_not_match(share):
    whole = {
        "a.flac": converters.sound(tone(16_000, [0.5])),
        "a.npz": saved(np.savez_compressed, stage_30s=np.arange(999)),
        "a.txt": b"0 1\n30 2\n60 2\n",
    }
    for name, content in whole.items():
        assert not matches(name, content[: int(share * len(content))], fingerprint(name, content))
