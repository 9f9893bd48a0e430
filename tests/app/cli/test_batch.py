"""`somno batch`, as a researcher runs it."""

import csv
import os
import re
import shlex
import shutil
import signal
import statistics
from collections import Counter
from contextlib import suppress

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from PIL import Image
from sklearn.metrics import cohen_kappa_score

import somno as api
from somno.analysis.batch.workers import run_all
from somno.cli import main
from tests.conftest import ROOT
from tests.processes import alive, eventually, somno, started

GUIDE, REFERENCE = (ROOT / "docs" / name for name in ("using/research.md", "reference/batch.md"))
STAGES = {"W": "wake", "N2": "light", "N3": "deep", "REM": "rem"}
LABELS = ["W"] * 20 + ["N2"] * 50 + ["N3"] * 30 + ["REM"] * 20
# Each run starts processes, which takes too long for the fast tests.
starts_workers = pytest.mark.server


def write(path, column, values, step_s=5):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"time,{column}\n" + "".join(f"{step_s * n},{value}\n" for n, value in enumerate(values)))


def write_pulse(path, seed=0, minutes=60):
    falling = 55 + 20 * np.exp(-np.arange(12 * minutes) / 150)
    write(path, "heart_rate", np.random.default_rng(seed).normal(falling, 1).round(1))


def rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def scored(stderr):
    return set(re.findall(r"^\[\d+/\d+\] (.*?): ", stderr, re.MULTILINE))


@starts_workers
def test_the_guide_leads_from_a_folder_to_an_agreement_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study, guide = tmp_path / "study", GUIDE.read_text(encoding="utf-8")
    results, labels = study / "results", {"p01": LABELS, "p02": ["W"] * 15 + LABELS[:-15]}
    write_pulse(study / "recordings/p01.csv")
    write_pulse(study / "recordings/p02/heart_rate.csv", seed=1)
    write(study / "recordings/p02/counts.csv", "counts", [90] * 30 + [0] * 210, 15)
    for name, stages in labels.items():
        write(study / f"labels/{name}.csv", "stage", stages, 30)
    (study / "manifest.csv").write_text(re.search(r"```csv\n(.*?)```", guide, re.DOTALL)[1])
    of_folder, of_manifest = (shlex.split(line) for line in re.findall(r"^somno (.*)", guide, re.MULTILINE))
    # As if pandas were not installed.
    (tmp_path / "blocked").mkdir()
    (tmp_path / "blocked/pandas.py").write_text("raise ImportError")
    env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path / "blocked"), os.environ.get("PYTHONPATH")]))}

    somno(*of_folder, env=env)
    nights = rows(results / "nights.csv")
    assert [(it["recording"], it["start"], it["nap"], it["sensors"]) for it in nights] == [
        ("p01.csv", "", "", "heart_rate"),
        ("p02", "", "", "counts heart_rate"),
    ]
    assert not any("2000-01" in path.read_text() for path in results.glob("*.csv"))
    alone = api.analyze(study / "recordings/p01.csv").to_dict()["nights"][0]["epochs"]
    assert [(float(it["elapsed_s"]), it["stage"]) for it in rows(results / "epochs.csv")[: len(alone)]] == [
        (30 * number, epoch["stage"]) for number, epoch in enumerate(alone)
    ]

    somno(*of_manifest, env=env)
    assert {path.name for path in results.glob("[!.]*")} == set(re.findall(r"`(\w+\.(?:csv|png))`", guide))
    epochs = rows(results / "epochs.csv")
    pairs = [(STAGES[labels[it["recording"]][int(it["epoch"])]], it["stage"]) for it in epochs]
    [pooled], [first, second] = rows(results / "pooled.csv"), rows(results / "agreement.csv")
    for row, own in ((pooled, pairs), (first, pairs[:120]), (second, pairs[120:])):
        assert float(row["kappa"]) == pytest.approx(cohen_kappa_score(*zip(*own, strict=True)), abs=1e-6)
        found = [ours == "wake" for theirs, ours in own if theirs == "wake"]
        assert float(row["wake_specificity"]) == pytest.approx(np.mean(found), abs=1e-6)
    confusion = rows(results / "confusion.csv")
    matrix = {(row["reference"], it): int(row[f"somno_{it}"]) for row in confusion for it in STAGES.values()}
    assert Counter(matrix) == Counter(pairs)
    errors = [float(it["total_sleep_min"]) - true for it, true in zip(nights, (50, 42.5), strict=True)]
    sleep = rows(results / "bland_altman.csv")[0]
    assert float(sleep["upper"]) == pytest.approx(statistics.mean(errors) + 1.96 * statistics.stdev(errors), abs=1e-5)
    with Image.open(results / "bland_altman.png") as picture:
        assert picture.format == "PNG"
    for name in ("nights", "epochs", "failed", "warnings", "agreement", "figures", "bland_altman"):
        header = (results / f"{name}.csv").read_text().splitlines()[0].split(",")
        assert f"| `{name}.csv` | {', '.join(f'`{it}`' for it in header)} |" in REFERENCE.read_text(encoding="utf-8")


@starts_workers
def test_it_goes_on_past_a_bad_file_and_scores_again_only_what_changed(tmp_path):
    cohort = tmp_path / "cohort"
    output = cohort / "b" / "deep" / "out"
    for name in ("a.csv", "b/pulse.csv", "c.csv"):
        write_pulse(cohort / name)
    (cohort / "bad.csv").write_bytes(bytes(range(256)))
    (cohort / ".DS_Store").write_text("hidden")
    command = ("batch", cohort, "--output", output)
    first = somno(*command)
    assert scored(first.stderr) == {"a.csv", "b", "bad.csv", "c.csv"}
    assert "1 recording failed" in first.stdout
    assert [it["files"] for it in rows(output / "failed.csv")] == [str(cohort / "bad.csv")]

    # Of the same size and age, as a copy may be.
    before = (cohort / "a.csv").stat()
    (cohort / "a.csv").write_text((cohort / "a.csv").read_text().replace(",5", ",4"))
    os.utime(cohort / "a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    (cohort / "c.csv").unlink()
    assert scored(somno(*command).stderr) == {"a.csv", "bad.csv"}
    changed, same = rows(output / "nights.csv")
    assert float(changed["resting_heart_rate"]) < float(same["resting_heart_rate"]) - 5

    assert scored(somno(*command, "--start", "2025-03-01T23:00Z").stderr) == {"a.csv", "b", "bad.csv"}
    assert [it["start"] for it in rows(output / "nights.csv")] == ["2025-03-01T23:00:00+00:00"] * 2


@starts_workers
def test_four_stage_kappa_names_the_nights_behind_it_and_the_goal_is_the_given_one(tmp_path):
    write_pulse(tmp_path / "pulse.csv")
    write(tmp_path / "four.csv", "stage", LABELS, 30)
    write(tmp_path / "three.csv", "stage", ["NREM" if each[0] == "N" else each for each in LABELS], 30)
    (tmp_path / "m.csv").write_text("recording,file,labels\na,pulse.csv,four.csv\nb,pulse.csv,three.csv\n")
    done = somno("batch", tmp_path / "m.csv", "--output", tmp_path / "out", "--goal", 420)
    assert re.search("over 2 labelled nights, .* on four stages, in the 1 that have them, and", done.stdout)
    [pooled] = rows(tmp_path / "out/pooled.csv")
    assert [pooled[name] for name in ("compared_epochs", "four_stage_nights", "four_stage_epochs")] == [
        "240",
        "1",
        "120",
    ]
    assert [it["goal_min"] for it in rows(tmp_path / "out/nights.csv")] == ["420"] * 2


@starts_workers
def test_labels_given_as_a_recording_are_not_passed_off_as_scored(tmp_path):
    write_pulse(tmp_path / "pulse.csv")
    write(tmp_path / "labels.csv", "stage", LABELS, 30)
    (tmp_path / "m.csv").write_text("recording,file,labels\na,pulse.csv,labels.csv\nb,labels.csv,labels.csv\n")
    done = somno("batch", tmp_path / "m.csv", "--output", tmp_path / "out")
    assert "This includes 1 night that Somno did not score" in done.stdout
    warned = [it["recording"] for it in rows(tmp_path / "out/warnings.csv") if "scored nothing" in it["warning"]]
    assert warned == ["b"]


@starts_workers
def test_a_manifest_gives_each_recording_its_own_time_and_bad_labels_cost_no_night(tmp_path):
    write_pulse(tmp_path / "pulse.csv")
    (tmp_path / "m.csv").write_text(
        "Recording;File;Labels;Start;Zone;Age\n"
        "tokyo;pul*.csv;gone.csv;2025-03-01T23:00;Asia/Tokyo;30\nmars;pulse.csv;;;Mars;31\nlost;lost.csv;;;;32\n"
    )
    assert '"Age"' in somno("batch", tmp_path / "m.csv", "--output", tmp_path / "out").stderr
    assert [it["start"] for it in rows(tmp_path / "out/nights.csv")] == ["2025-03-01T23:00:00+09:00"]
    failures = rows(tmp_path / "out/failed.csv")
    for failure, cause in zip(failures, ("not compared: .*gone.csv", "Mars", "lost.csv: no such file"), strict=True):
        assert re.search(cause, failure["error"])
    assert not (tmp_path / "out/agreement.csv").exists()


@starts_workers
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_it_resumes_after_a_signal_and_leaves_no_worker_and_no_half_table(tmp_path, number):
    # Far more than can be scored before the worker is held.
    names = [f"{n:04}.csv" for n in range(1000)]
    write_pulse(tmp_path / "cohort" / names[0])
    for name in names[1:]:
        (tmp_path / "cohort" / name).symlink_to(names[0])
    command = ("batch", tmp_path / "cohort", "--output", tmp_path / "out", "--jobs", 1)
    with started(*command) as running:
        eventually(lambda: scored(running.stderr))
        [worker] = running.children()
        worker.suspend()
        assert "another batch" in somno(*command, check=False).stderr
        running.process.send_signal(number)
        with suppress(psutil.NoSuchProcess):
            worker.resume()
        assert running.wait().returncode == (130 if number == signal.SIGINT else -number)
        eventually(lambda: not alive(worker))
        done = scored(running.stderr)
        assert "Traceback" not in running.stderr
    assert not list((tmp_path / "out").glob("*.csv"))
    for name in names[len(done) + 3 :]:
        (tmp_path / "cohort" / name).unlink()
    names = names[: len(done) + 3]
    resumed = scored(somno(*command).stderr)
    assert resumed
    assert not resumed & done
    assert [it["recording"] for it in rows(tmp_path / "out/nights.csv")] == names


@starts_workers
def test_a_worker_that_dies_costs_only_its_own_task(tmp_path):
    kill, mark = "kill -9 $PPID", shlex.quote(str(tmp_path / "mark"))
    once = f"test -e {mark} || {{ touch {mark}; {kill}; }}"
    ended = dict(run_all(os.system, [kill, once, "true", ":"], 2, lambda task, cause: cause))
    assert ended == {kill: signal.strsignal(signal.SIGKILL), once: 0, "true": 0, ":": 0}


@pytest.mark.parametrize(
    ("manifest", "arguments", "message"),
    [
        ("time,heart_rate\n0,60\n", "m.csv -o out", "neither a folder nor a manifest"),
        ("recording,file,labels\na,1.csv,x.csv\na,2.csv,y.csv\n", "m.csv -o out", "line 3: labels differs"),
        ("recording,file\n,1.csv\n", "m.csv -o out", "line 2: names no recording"),
        ("file\n1.csv\n", "m.csv -o out --tz Mars", "Mars"),
        ("file\n1.csv\n", "m.csv -o out --start yesterday", "--start 'yesterday' is not a time"),
        ("file\n1.csv\n", "m.csv -o out --alarm seven", "--alarm 'seven' is not a time"),
        ("file\n1.csv\n", "m.csv -o own", "nights.csv exists"),
        ("file\n1.csv\n", "m.csv -o m.csv", "cannot be written"),
        ("", ". -o .", "needs a new folder"),
        ("", ". -o own", "needs a new folder"),
        ("", "gone -o out", "no such file"),
    ],
)
def test_what_cannot_be_a_batch_is_refused_before_anything_is_written(
    tmp_path, monkeypatch, manifest, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text(manifest)
    write(tmp_path / "own/nights.csv", "mine", [1])
    before = set(tmp_path.rglob("*"))
    result = CliRunner().invoke(main, ["batch", *arguments.split()])
    assert (result.exit_code, set(tmp_path.rglob("*"))) == (1, before)
    assert message in result.output


def test_real_wfdb_records_are_one_recording_each_and_agree_with_their_labels(data, tmp_path):
    cohort = tmp_path / "cohort"
    cohort.mkdir()
    for path in [*data.glob("slpdb/slp01a.*"), *data.glob("mitdb/100.*")]:
        shutil.copy(path, cohort)
    somno("batch", cohort, "--output", cohort / "out")
    assert [it["recording"] for it in rows(cohort / "out/nights.csv")] == ["100", "slp01a"]
    assert not rows(cohort / "out/failed.csv")

    accel = data / "sleep-accel"
    (tmp_path / "m.csv").write_text(
        "recording,file,labels\nslp01a,cohort/slp01a.rr,cohort/slp01a.an\n"
        f"46343,{accel}/heart_rate/46343_*; {accel}/counts/46343_*,{accel}/labels/46343_labeled_sleep.txt\n"
    )
    somno("batch", tmp_path / "m.csv", "--output", tmp_path / "out")
    beats, watch = rows(tmp_path / "out/agreement.csv")
    assert float(beats["kappa"]) == pytest.approx(
        api.compare(cohort / "slp01a.rr", cohort / "slp01a.an").kappa, abs=1e-6
    )
    assert float(watch["kappa"]) > 0.4
