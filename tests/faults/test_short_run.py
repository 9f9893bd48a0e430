"""A few faults against a whole installation. `make test-faults` has every kind, many times."""

import subprocess
import sys

from tests.conftest import ROOT
from tests.faults.deployment import Deployment
from tests.faults.run import run

KINDS = ["late-gateway", "kill-joins", "garbage", "database", "duplicates"]


def test_a_few_faults_lose_nothing_and_double_no_alarm_or_alert(kafka, timescale, broker, timescale_url, tmp_path):
    with Deployment(kafka, timescale, broker, timescale_url, tmp_path) as deployment:
        assert run(deployment, KINDS, seed=1) == []
    history = deployment.history
    assert len(history.recoveries) == len(KINDS)
    assert len(history.clean["nights"]) > 20
    assert history.rings
    assert history.episodes
    assert history.notifications
    assert history.garbage
    assert history.late_nights


def test_the_command_starts_as_make_gives_it():
    make = subprocess.run(["make", "-ns", "-o", "install", "test-faults"], cwd=ROOT, capture_output=True, text=True)
    command = make.stdout.splitlines()[0].replace(".venv/bin/python", sys.executable)
    done = subprocess.run(f"{command} --help", shell=True, cwd=ROOT, capture_output=True, text=True)
    assert "Inject faults" in done.stdout, done.stderr
