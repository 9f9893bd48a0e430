"""Records a release: `python -m tests.release.record CHECKOUT FOLDER`. docs/testing.md has the whole command."""

import json
import lzma
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import msgspec

import somno
import somno_agents
import somno_gateway
import somno_schemas
import stack
from tests.app.features.automation.receivers import free_port
from tests.processes import eventually
from tests.release import household, internals, kafka_copy, surface, upgrade
from tests.release.household import MINUTE_MS, START_MS, UPGRADE_MS
from tests.release.installation import Installation

AGENTS = (
    *("epoching", "movement", "psd", "breathing", "snoring", "apnea", "onset", "staging", "wake", "night"),
    *("alerts", "sink"),
)
# Up to so many minutes before the upgrade, these agents have stopped. Their readers hold the other inputs in joins,
# and their own inputs wait in the topics. In the last minute no agent runs.
STOPS = ((5, ()), (4, ("apnea", "wake")), (3, ("breathing", "sink")), (2, ("staging", "night")), (1, ("psd",)))
# Longer than a worker waits between checkpoints.
SETTLE_S = 8
PREFIX = "somno"


def write_json(path, value):
    path.write_bytes(lzma.compress(json.dumps(value, separators=(",", ":")).encode()))


def new_folder(scratch, name):
    (scratch / name).mkdir()
    return scratch / name


def record_embedded(release, scratch):
    """Writes the home, the backup, the exports and the devices' files. Returns the open night, and what is stored."""
    folder = new_folder(scratch, "embedded")
    with internals.embedded_postgres(folder / "home") as url:
        installation = Installation(folder, url, household.EARLIER_START_MS)
        tokens = household.move_in(installation)
        with installation.up():
            household.sleep_the_earlier_night(installation, tokens)
            household.write_the_diary(installation)
        installation.run("backup", scratch / "evening.zip")
        installation.set_clock(START_MS)
        with installation.up():
            tonight = household.Tonight(installation, tokens)
            tonight.send_up_to(UPGRADE_MS - STOPS[0][0] * MINUTE_MS)
            # Both runners have staged the night this far.
            live_stages = upgrade.live_stages(installation, {"start_ms": START_MS})
            # A repeated start makes the runner save its state. It has to run the later samples again.
            tonight.send_up_to(UPGRADE_MS - 2 * MINUTE_MS)
            installation.send(tokens["ann"], [household.night_start("ann", START_MS)])
            tonight.send_up_to(UPGRADE_MS)
            tonight.fill_the_spool()
            night = {
                "tokens": tokens,
                "day_before": household.DAY_BEFORE,
                "start_ms": START_MS,
                "upgrade_ms": UPGRADE_MS,
                "deadline_ms": household.DEADLINE_MS,
                "end_ms": household.END_MS,
                "alarms": len(household.POLICIES),
                "rest": household.plain(tonight.left),
            }
            values = {"stored": upgrade.read_stored(installation, night), "live_stages": live_stages}
        installation.run("backup", release / "backup.zip")
        for kind in ("csv", "json"):
            samples = ["--samples"] * (kind == "csv")
            installation.run(
                "export", "--sleeper", "ann", "--format", kind, *samples, "-o", release / f"export-{kind}.zip"
            )
        dump_database(installation, release / "home.sql.xz")
    shutil.copytree(folder / "home" / "devices", release / "devices")
    name_another_boot(release / "devices" / "ann.bedside")
    return night, values


def name_another_boot(folder):
    """Within one boot a unit goes by the machine's uptime, which the tests' clock does not move."""
    with closing(internals.StateFile(folder)) as file:
        state = file.load("ann")
        state.clock = msgspec.structs.replace(state.clock, boot="recorded")
        assert file.save(state)


def dump_database(installation, path):
    major = (installation.home / "postgres" / "PG_VERSION").read_text().strip()
    program = shutil.which("pg_dump", path=f"/usr/lib/postgresql/{major}/bin") or "pg_dump"
    command = [program, "--no-owner", "--rows-per-insert=500", installation.database]
    dump = subprocess.run(command, check=True, capture_output=True).stdout
    path.write_bytes(lzma.compress(re.sub(rb"(?m)^\\(un)?restrict .*\n", b"", dump)))


def record_kafka(release, scratch, servers, database, tokens):
    """The same night on Kafka, where the agents stop one after the other."""
    settings = kafka_copy.settings(servers, PREFIX, database)
    installation = Installation(new_folder(scratch, "kafka"), database, START_MS, settings)
    installation.run("restore", scratch / "evening.zip")
    kafka_copy.create_topics(servers, PREFIX, ["samples"])
    running = list(AGENTS)
    with installation.up("--workers", 0):
        tonight = household.Tonight(installation, tokens)
        for minutes, stopped in STOPS:
            running = [agent for agent in running if agent not in stopped]
            tonight.send_up_to(UPGRADE_MS - minutes * MINUTE_MS)
            with installation.started("worker", *running) as worker:
                worker.says("Ready")
                wait_until_idle(servers)
        tonight.send_up_to(UPGRADE_MS)
    installation.run("backup", release / "kafka-backup.zip")
    held = {
        "topics": kafka_copy.read_topics(servers, PREFIX),
        "offsets": kafka_copy.read_offsets(servers, PREFIX, AGENTS),
    }
    starts = filter(None, (json.loads(value)["start"] for *_, value in held["topics"]["psd"]))
    assert any(start["profile"] for start in starts), "no night began with a profile"
    (release / "kafka.msgpack.xz").write_bytes(lzma.compress(msgspec.msgpack.encode(held)))


def wait_until_idle(servers):
    before = None
    while before != (before := kafka_copy.read_offsets(servers, PREFIX, AGENTS)):
        time.sleep(SETTLE_S)


def record_messages(release, scratch, servers, database, night):
    """The first message of each type in each topic, from a night that ends with a fault of each kind."""
    installation = upgrade.from_kafka(release, new_folder(scratch, "messages"), servers, database)
    prefix = installation.env["SOMNO_TOPIC_PREFIX"]
    with installation.up():
        upgrade.finish_nights(installation, night)
        token, late = night["tokens"]["bob"], night["rest"]["bob"][0] | {"source": "late"}
        installation.request("POST", "/api/device/messages", token, json=[late, {"v": 1}])
        eventually(lambda: kafka_copy.read_topics(servers, prefix)["late"])
        installation.run("user", "erase", "cat", "--yes")
    topics = kafka_copy.read_topics(servers, prefix)
    found = {}
    for topic in internals.TOPICS:
        for *_, value in sorted(topics[topic.name], key=lambda record: record[2] != b"bed/ann"):
            found.setdefault((topic.name, json.loads(value)["type"]), [topic.name, value.decode()])
    return list(found.values())


def record_the_morning(release, scratch, night):
    """What the release itself makes of its open nights, and what its server offers."""
    port = free_port()
    with (
        upgrade.from_home(release, new_folder(scratch, "morning")) as installation,
        installation.up("--metrics", f"127.0.0.1:{port}"),
    ):
        morning = upgrade.finish_nights(installation, night)
        parts = surface.of_server(installation, night, f"http://127.0.0.1:{port}")
        parts["analysis"] = surface.of_analysis(installation, release)
    return morning | {"nights": {bed: upgrade.outline(each) for bed, each in morning["nights"].items()}}, parts


def record(checkout, release, scratch):
    night, values = record_embedded(release, scratch)
    write_json(release / "night.json.xz", night)
    values["morning"], parts = record_the_morning(release, scratch, night)
    values["export"] = somno.analyze(release / "export-json.zip").to_dict()["nights"]
    vectors = [line.split(" | ") for line in (checkout / "firmware/test/vectors.txt").read_text().splitlines()]
    values["frames"] = [surface.read_frame(row[-1]) for row in vectors if len(row) > 2 and row[0][0] != "#"]
    with stack.Kafka() as kafka, stack.Timescale() as timescale:
        record_kafka(release, scratch, kafka.address, timescale.create_database("recorded"), night["tokens"])
        values["messages"] = record_messages(release, scratch, kafka.address, timescale.create_database("later"), night)
    write_json(release / "values.json.xz", values)
    folder = new_folder(scratch, "automation")
    with internals.embedded_postgres(folder / "home") as url:
        parts["automation"] = surface.of_automation(Installation(folder, url, night["start_ms"]))
    parts |= surface.of_checkout(checkout)
    described = {name: {"offers": sorted(part.offers), "needs": part.needs} for name, part in parts.items()}
    write_json(release / "surface.json.xz", described)


def main(checkout, release):
    for package in (somno, somno_agents, somno_gateway, somno_schemas):
        if not Path(package.__file__).is_relative_to(checkout):
            sys.exit(f"{package.__name__} is not imported from {checkout}: put its packages on PYTHONPATH")
    if release.exists():
        sys.exit(f"{release} exists, and a recorded release is never changed: name a new folder")
    release.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        record(checkout, release, Path(scratch))


if __name__ == "__main__":
    main(*(Path(each).resolve() for each in sys.argv[1:]))
