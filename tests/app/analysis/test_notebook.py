"""Somno in a notebook: tables in, and frames, plots and agreement out."""

import json
import pickle
import sys
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import edfio
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score, precision_score, recall_score

import somno
from somno_agents.agents.staging.model import CLASS_WEIGHTS
from somno_schemas.records import STAGES
from tests.app.features.exports.exports import run

START = datetime(2025, 3, 1, 23, tzinfo=ZoneInfo("Europe/Berlin"))
SECONDS = np.array([second for second in range(0, 2400, 5) if not 1500 <= second < 1650])
PULSE = {"time": SECONDS, "heart_rate": np.where(SECONDS < 600, 75 + SECONDS % 13, 55 + SECONDS % 3 / 7)}
PROBABILITIES = [f"p_{stage}" for stage in STAGES]
# A lab's stages, of which the first two epochs are unscored.
LAB = [None] * 2 + ["wake"] * 14 + ["light"] * 30 + ["deep"] * 20 + ["rem"] * 10


@pytest.fixture(scope="module")
def analysis():
    return somno.analyze(PULSE, tz="Europe/Berlin")


def written(path, text):
    path.write_text(text)
    return path


def test_frames_are_typed_and_hold_the_models_probabilities(analysis):
    nights, epochs = analysis.to_frames()
    assert nights.total_sleep_min[0] == analysis.to_dict()["nights"][0]["summary"]["total_sleep_min"]
    assert (str(epochs.time.dt.tz), list(epochs.stage.cat.categories)) == ("Europe/Berlin", list(STAGES))
    assert epochs.stage.isna().any()
    assert epochs.p_wake.isna().equals(epochs.stage.isna())
    staged = epochs.dropna(subset="stage")
    given = staged[PROBABILITIES].to_numpy()
    assert given.sum(axis=1) == pytest.approx(1)
    assert given.argmax(axis=1).tolist() == staged.stage.cat.codes.tolist()
    unweighted = given / CLASS_WEIGHTS / (given / CLASS_WEIGHTS).sum(axis=1, keepdims=True)
    assert unweighted[range(len(staged)), staged.stage.cat.codes] == pytest.approx(staged.confidence, abs=1e-3)
    empty = somno.Analysis([], []).to_frames()[1]
    assert empty.drop(columns="time").dtypes.equals(epochs.drop(columns="time").dtypes)


def test_probabilities_are_null_where_the_sensors_or_the_method_give_none():
    counts = {"time": range(0, 900, 15), "counts": [300] * 10 + [0] * 50}
    epochs = somno.analyze(counts).to_frames()[1]
    assert (epochs.p_wake + epochs.p_light).tolist() == pytest.approx([1] * 30)
    assert epochs[["p_deep", "p_rem"]].isna().all(axis=None)
    published = somno.analyze(counts, methods={"staging": "cole-kripke"}).to_frames()[1]
    assert published.stage.notna().any()
    assert published[PROBABILITIES].isna().all(axis=None)


def test_a_table_gives_the_result_of_the_same_csv(tmp_path):
    frame = pd.DataFrame(PULSE).head(100).astype({"heart_rate": "Float64"})
    frame.loc[7, "heart_rate"] = pd.NA
    frame.to_csv(tmp_path / "night.csv", index=False)
    expected = somno.analyze(tmp_path / "night.csv", start=START, tz=START.tzinfo).to_dict()
    elapsed = pd.to_timedelta(frame.time, unit="s").rename(None)
    on_a_clock = frame.set_index(elapsed + START).heart_rate
    wall_clock = {"time": on_a_clock.index.tz_localize(None).to_numpy(), "heart_rate": on_a_clock.tolist()}
    by_seconds = frame.heart_rate.set_axis(SECONDS[:100] * 1.0)
    for table in (frame, frame.set_index(elapsed)[["heart_rate"]], on_a_clock, wall_clock, by_seconds):
        assert somno.analyze(table, start=START, tz=START.tzinfo).to_dict() == expected
    assert somno.analyze(frame, start=START.replace(tzinfo=None), tz="Europe/Berlin").to_dict() == expected


def test_times_with_a_zone_keep_their_moments_when_the_clocks_go_back():
    times = pd.date_range("2024-10-27 00:55", periods=120, freq="5s", tz="UTC").tz_convert("Europe/Berlin")
    epochs = somno.analyze(pd.Series(60.5, times, name="heart_rate")).to_frames()[1]
    assert (epochs.time.tolist(), epochs.time[0].hour) == (times[::6].tolist(), 2)


def test_a_series_with_rows_dropped_is_not_moved_in_time(analysis):
    expected, labelled = somno.compare(analysis, LAB).confusion, pd.Series(LAB).dropna()
    with pytest.raises(somno.SomnoError, match="index is not 0, 1, 2"):
        somno.compare(analysis, labelled)
    by_seconds = labelled.set_axis(labelled.index * 30.0)
    as_in_yasa = pd.Series(LAB, name="Stage", dtype="category").rename_axis("Epoch")
    for reference in (as_in_yasa, by_seconds, pd.Series(LAB), pd.DataFrame({"stage": LAB})):
        assert somno.compare(analysis, reference).confusion == expected


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (pd.DataFrame({"heart_rate": [60, 61]}), "needs a column time, or a DatetimeIndex; it has heart_rate"),
        ({"time": [0, 1], "bpm": [60, 61]}, "any of .*heart_rate.*; it has time, bpm"),
        ({"time": [0, 1], "heart_rate": [60]}, "time has 2, heart_rate has 1"),
        ({"time": [0, 1], "x": np.zeros((2, 3))}, "x must be an array of one dimension"),
        ({"time": [0, 1, 2], "heart_rate": [60, "7O", 61]}, 'table, row 1: "7O" is not a heart rate'),
        (["night.csv"], "an argument of its own, not a list"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(table, cause):
    with pytest.raises(somno.SomnoError, match=cause):
        somno.analyze(table)


def test_agreement_is_that_of_an_independent_tool_over_the_epochs_that_both_staged(analysis):
    # As a worker process would return it.
    result = somno.compare(pickle.loads(pickle.dumps(analysis)), LAB)
    pairs = [(lab, own.stage) for lab, own in zip(LAB, analysis.nights[0].night.epochs, strict=False)]
    lab, own = zip(*filter(all, pairs), strict=True)
    assert result.compared_epochs == len(lab) < 74
    assert f"{74 - len(lab)} epochs of 74" in result.warnings[-1]
    assert result.kappa == pytest.approx(cohen_kappa_score(lab, own))
    assert result.errors["total_sleep_min"] == (lab.count("wake") - own.count("wake")) / 2
    assert result.errors["rem_min"] == (own.count("rem") - 10) / 2
    for shares, measure in ((result.sensitivity, recall_score), (result.precision, precision_score)):
        assert shares["light"] == pytest.approx(measure(lab, own, labels=["light"], average="macro"))
    figures, confusion = result.to_frames()
    assert confusion.sum(axis=1).tolist() == list(map(lab.count, STAGES))
    assert figures.set_index("figure").reference["rem_min"] == 5
    twice = somno.Evaluation(result.nights * 2)
    assert (twice.kappa, twice.errors, twice.compared_epochs) == (result.kappa, result.errors, 2 * len(lab))


def test_four_stages_are_compared_only_if_the_reference_can_tell_them(analysis, tmp_path):
    coarse = somno.compare(analysis, ["wake"] * 10 + ["asleep"] * 30)
    assert (coarse.kappa, coarse.errors["rem_min"], coarse.errors["light_min"]) == (None, None, None)
    shallow = written(tmp_path / "labels.txt", "".join(f"{30 * n} {2 * (n >= 10)}\n" for n in range(40)))
    lab = somno.compare(analysis, shallow)
    assert lab.kappa is not None
    assert lab.sleep_wake_kappa == coarse.sleep_wake_kappa


def test_wake_nrem_and_rem_are_compared_as_awake_or_asleep(analysis):
    three = somno.compare(analysis, ["NREM" if each in ("light", "deep") else each for each in LAB])
    assert (three.kappa, three.sleep_wake_kappa) == (None, somno.compare(analysis, LAB).sleep_wake_kappa)
    assert any("just awake or asleep" in warning for warning in three.warnings)


def test_a_night_whose_labels_pause_for_hours_counts_once():
    seconds = np.arange(0, 3 * 3600, 5)
    night = somno.analyze({"time": seconds, "heart_rate": np.where(seconds < 600, 75, 55) + seconds % 13}, tz="UTC")
    labels = pd.Series([*LAB[2:42], *[None] * 280, *LAB[-40:]], pd.Index(range(0, 3 * 3600, 30), name="time"))
    marked, dropped = (somno.compare(night, each) for each in (labels, labels.dropna()))
    assert (len(dropped.nights), dropped.kappa, dropped.errors) == (1, marked.kappa, marked.errors)


def test_no_nights_cannot_be_pooled():
    with pytest.raises(somno.SomnoError, match="at least one"):
        somno.Evaluation([])


def test_each_kind_of_reference_lines_up_whichever_side_has_a_clock(analysis, tmp_path):
    def labels(name, line, words):
        word = dict(zip((None, *STAGES), words.split(), strict=True))
        return written(tmp_path / name, "".join(line(30 * n, word[stage]) + "\n" for n, stage in enumerate(LAB)))

    marks = [edfio.EdfAnnotation(30 * n, 30, f"Sleep stage {stage}") for n, stage in enumerate(LAB) if stage]
    lab = edfio.Edf([], annotations=marks, starttime=time(23), recording=edfio.Recording(startdate=START.date()))
    lab.write(tmp_path / "lab.edf")
    references = [
        tmp_path / "lab.edf",
        labels("a.txt", lambda t, code: f"{t} {code}", "-1 0 2 4 5"),
        labels("a.an", lambda t, code: f'{t // 60}:{t % 60:02}.000 {t * 250} " 0 0 0\t{code} LA', "MT W 1 3 R"),
        pd.DataFrame({"time": range(60, 30 * len(LAB), 30), "stage": LAB[2:], "heart_rate": 60}),
        {"time": [f"23:{n // 2:02}:{n % 2 * 30:02}" for n in range(len(LAB))], "stage": LAB},
        pd.Series(LAB, [START + timedelta(seconds=30 * n) for n in range(len(LAB))]),
    ]
    expected = somno.compare(analysis, LAB).confusion
    dated = somno.analyze({**PULSE, "time": SECONDS + START.timestamp()}, tz=START.tzinfo)
    for recording in (analysis, dated):
        assert [somno.compare(recording, each).confusion for each in references] == [expected] * len(references)
    assert any("begin at the recording's second 0" in each for each in somno.compare(analysis, references[0]).warnings)
    assert any("from the first sample" in each for each in somno.compare(dated, references[1]).warnings)
    with pytest.raises(somno.SomnoError, match=r"reference \(2025-03-02 23:00 .*no time in common"):
        somno.compare(dated, references[-1].shift(1, freq="D"))
    with pytest.raises(somno.SomnoError, match="holds no sleep stages"):
        somno.compare(dated, PULSE)
    with pytest.raises(somno.SomnoError, match="holds sleep stages, not signals"):
        somno.analyze(references[1])


def test_the_command_takes_a_reference(analysis, tmp_path):
    pd.DataFrame(PULSE).to_csv(pulse := tmp_path / "pulse.csv", index=False)
    codes = {None: -1, "wake": 0, "light": 1, "deep": 3, "rem": 5}
    labels = written(tmp_path / "labels.txt", "".join(f"{30 * n} {codes[stage]}\n" for n, stage in enumerate(LAB)))
    expected = somno.compare(analysis, LAB)
    printed = json.loads(run("compare", pulse, "--reference", labels, "--json").stdout)
    assert (printed["kappa"], printed["errors"]) == (expected.kappa, expected.errors)
    shown = run("compare", pulse, labels).stdout
    assert f"κ {expected.kappa:.2f}" in shown
    assert "Deep, min" in shown
    # Only the recording has a clock, and the reference is simply the last file.
    pd.DataFrame({**PULSE, "time": SECONDS + START.timestamp()}).to_csv(pulse, index=False)
    printed = json.loads(run("compare", pulse, labels, "--tz", "Europe/Berlin", "--json").stdout)
    [night] = printed["comparisons"]
    assert (printed["kappa"], night["confusion_axes"]) == (expected.kappa, {"rows": "somno", "columns": "labels"})
    assert sum(night["confusion"][stage]["rem"] for stage in STAGES) == LAB.count("rem")


def test_a_real_slpdb_record_is_compared_from_its_text_files(data):
    result = somno.compare(data / "slpdb/slp01a.rr", data / "slpdb/slp01a.an")
    notes = [line.split()[6] for line in (data / "slpdb/slp01a.an").read_text().splitlines()[1:]]
    assert result.compared_epochs == len(notes) - notes.count("MT")
    assert sum(result.confusion["deep"].values()) == notes.count("3") + notes.count("4")
    assert result.kappa > 0.3


def test_plots_show_what_was_measured(analysis):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    night, both = analysis.plot(), somno.compare(analysis, LAB).plot()
    assert [axes.get_ylabel() for axes in night.axes] == ["", "Probability", "Heart rate\n(bpm)"]
    assert "23:10" in [label.get_text() for label in night.axes[-1].get_xticklabels()]
    assert [axes.get_ylabel() for axes in both.axes] == ["Somno", "Reference"]
    plt.close("all")
    with pytest.raises(somno.SomnoError, match="no night 1: choose from 0 to 0"):
        analysis.plot(1)


def test_without_the_extra_results_still_show_themselves(analysis, monkeypatch):
    for module in ("pandas", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, module, None)
    shown = somno.Analysis(analysis.nights, ["<b>.csv"])._repr_html_()
    assert "<td>2000-01-01 23:00</td>" in shown
    assert "&lt;b&gt;.csv" in shown
    assert "total_sleep_min" in repr(analysis)
    assert "<td>four stages</td>" in somno.compare(analysis, LAB)._repr_html_()
    for needs_it in (analysis.to_frames, analysis.plot):
        with pytest.raises(somno.SomnoError, match=r"pip install 'somno\[notebook\]'"):
            needs_it()
