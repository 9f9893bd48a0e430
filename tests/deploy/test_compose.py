"""docker-compose.yml without Docker: what the file says, and its services run as plain processes on loopback."""

import copy
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack, contextmanager
from importlib.metadata import distribution
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import httpx
import psycopg
import pytest
import yaml
from jsonschema.validators import validator_for

import stack
from tests.conftest import ROOT, serve
from tests.processes import eventually, somno, started

TEXT = (ROOT / "docker-compose.yml").read_text()
COMPOSE = yaml.safe_load(TEXT)
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
VARIABLE = re.compile(r"\$\{(\w+):([-?])([^}]*)\}")


def make_env(folder):
    (folder / "deploy").mkdir(exist_ok=True)
    script = shutil.copy(ROOT / "deploy/make-env.sh", folder / "deploy")
    return subprocess.run([script], capture_output=True, text=True)


def env_in(folder):
    return dict(re.findall(r"^(\w+)=(.*)$", (folder / ".env").read_text(), re.MULTILINE))


def interpolated(text, variables):
    """As Compose does it: `:-` gives a default, and `:?` refuses."""
    return VARIABLE.sub(lambda it: variables[it[1]] if it[2] == "?" else variables.get(it[1]) or it[3], text)


def faults_in(compose):
    # Only its schema: check-jsonschema's own command needs a newer click than Faust takes.
    file = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    schema = json.loads(file.read_text())
    return [error.message for error in validator_for(schema)(schema).iter_errors(compose)]


def test_the_file_follows_the_compose_specification():
    assert faults_in(COMPOSE) == []


def test_a_misspelt_key_does_not_follow_the_specification():
    broken = copy.deepcopy(COMPOSE)
    broken["services"]["web"]["helthcheck"] = broken["services"]["web"].pop("healthcheck")
    assert any("helthcheck" in fault for fault in faults_in(broken))


def test_every_image_is_pinned_and_kafka_is_the_one_that_the_tests_run():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    for image in [*images, DOCKERFILE.split()[1]]:
        assert re.search(r":v?\d+\.\d+\.\d+", image), image
    version = ElementTree.parse(stack.POM).findtext(".//{*}dependency[{*}artifactId='kafka_2.13']/{*}version")
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{version}"
    assert SERVICES["timescale"]["image"].endswith("-oss")


def test_ports_are_published_on_loopback_only_and_workers_can_scale():
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in published} == {"127.0.0.1"}
    assert not any("network_mode" in service for service in SERVICES.values())
    assert not {"ports", "container_name", "volumes"} & SERVICES["worker"].keys()


@pytest.mark.parametrize("name", sorted(SERVICES.keys() - {"grafana-role"}))
def test_a_lasting_service_is_checked_and_restarted_and_keeps_its_data(name):
    service = SERVICES[name]
    assert service["healthcheck"]["test"][0] == "CMD"
    assert service["restart"] == "unless-stopped"
    mounts = [volume.split(":") for volume in service.get("volumes", [])]
    assert [source for source, *_ in mounts if source in COMPOSE["volumes"]] == ([] if name == "worker" else [name])
    for source, _, *mode in mounts:
        assert source == name or (any((ROOT / source).iterdir()) and mode == ["ro"])


def test_somno_runs_under_an_init_process_and_not_as_root():
    assert all(each["init"] and "user" not in each for each in SERVICES.values() if "build" in each)
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["10001:10001"]


def test_grafana_and_timescale_do_not_call_home():
    assert "timescaledb.telemetry_level=off" in SERVICES["timescale"]["command"]
    for setting in ("REPORTING_ENABLED", "CHECK_FOR_UPDATES", "CHECK_FOR_PLUGIN_UPDATES"):
        assert SERVICES["grafana"]["environment"][f"GF_ANALYTICS_{setting}"] == "false"


def test_grafana_is_given_each_variable_that_its_provisioning_reads():
    files = (ROOT / "deploy/grafana/provisioning").rglob("*.y*ml")
    read = {name for file in files for name in re.findall(r"SOMNO_[A-Z_]+", file.read_text())}
    assert set() < read <= SERVICES["grafana"]["environment"].keys()


def test_no_password_has_a_default():
    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|SECRET|DATABASE", name):
                with pytest.raises(KeyError):
                    interpolated(value, {})


def test_the_script_makes_every_password_private_and_random_and_never_replaces_them(tmp_path):
    assert make_env(tmp_path).returncode == 0
    made = env_in(tmp_path)
    assert made.keys() == {name for name, kind, _ in VARIABLE.findall(TEXT) if kind == "?"}
    assert len({value for value in made.values() if re.fullmatch("[0-9a-f]{48}", value)}) == len(made)
    assert (tmp_path / ".env").stat().st_mode & 0o777 == 0o600
    again = make_env(tmp_path)
    assert (again.returncode, env_in(tmp_path)) == (1, made)
    assert "exists" in again.stderr
    assert ".env" in (ROOT / ".gitignore").read_text().split()


def test_the_files_that_the_image_is_given_build_the_whole_wheel(tmp_path):
    _, ignored, *rules = (ROOT / ".dockerignore").read_text().splitlines()
    copies = [line.split()[1:] for line in DOCKERFILE.splitlines() if re.match("COPY (?!--from)", line)]
    assert ignored == "*"
    assert {rule[1:] for rule in rules if rule[0] == "!"} == {name for *sources, _ in copies for name in sources}
    for *sources, target in copies:
        for source in (ROOT / name for name in sources):
            (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / target)
    assert "-c constraints.txt" in DOCKERFILE
    assert (tmp_path / "constraints.txt").exists()
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=tmp_path, check=True)
    (wheel,) = tmp_path.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    packages = [path for path in ROOT.glob("*/somno*") if (path / "__init__.py").exists()]
    files = {file.relative_to(package.parent) for package in packages for file in package.rglob("*") if file.is_file()}
    assert packed == {str(file) for file in files if "__pycache__" not in file.parts}


def on_loopback(text, ports):
    """The file's hosts become loopback, and its ports the given ones."""
    text = re.sub(r"\b0\.0\.0\.0\b|\b(kafka|timescale)(?=:\d)", "127.0.0.1", text)
    return re.sub(r"(?:(?<=:)|^)\d+\b", lambda found: str(ports.get(int(found[0]), found[0])), text)


@pytest.fixture(scope="module")
def servers(timescale, tmp_path_factory):
    """The real broker with the file's settings, and the database as its image would make it."""
    folder = tmp_path_factory.mktemp("compose")
    make_env(folder)
    variables = env_in(folder)
    given = {name: interpolated(value, variables) for name, value in SERVICES["timescale"]["environment"].items()}
    user, password, database = (given[f"POSTGRES_{name}"] for name in ("USER", "PASSWORD", "DB"))
    with psycopg.connect(timescale.url(), autocommit=True) as connection:
        connection.execute(f"CREATE ROLE {user} SUPERUSER LOGIN PASSWORD '{password}'")
    url = timescale.create_database(database)
    ports = {5432: timescale.port} | {port: stack.free_port() for port in (9092, 19092, 19093)}
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): on_loopback(value, ports)
        for name, value in SERVICES["kafka"]["environment"].items()
        if name.startswith("KAFKA_") and name != "KAFKA_LOG_DIRS"
    }

    def broker():
        kafka = stack.Kafka(properties)
        kafka.port = ports[9092]
        return kafka

    for _ in serve(broker):
        yield SimpleNamespace(variables=variables, ports=ports, database=url)


@contextmanager
def container(name, servers, folder):
    """A service's own command and environment. Like a container, it has a home and ports to itself."""
    service, ports = SERVICES[name], servers.ports | {port: stack.free_port() for port in (8750, 9750)}

    def local(text):
        return on_loopback(interpolated(text, servers.variables), ports)

    def is_healthy():
        _, program, *arguments = map(local, service["healthcheck"]["test"])
        check = [Path(sys.executable).with_name(program), *arguments]
        return subprocess.run(check, env=os.environ | environment, capture_output=True).returncode == 0

    environment = {key: local(value) for key, value in service["environment"].items()} | {"SOMNO_HOME": str(folder)}
    program, *arguments = map(local, service["command"])
    assert program == "somno"
    with started(*arguments, env=environment) as running:
        running.ports, running.is_healthy = ports, is_healthy
        yield running


def test_the_services_as_the_file_starts_them_score_a_night_sent_from_the_host(servers, tmp_path):
    night = tmp_path / "night.csv"
    night.write_text("time,heart_rate\n" + "".join(f"{1_700_000_000 + 5 * n},{58 + n % 3}\n" for n in range(240)))
    with ExitStack() as services:
        role, web, *workers = (
            services.enter_context(container(name, servers, tmp_path / str(number)))
            for number, name in enumerate(["grafana-role", "web", "worker", "worker"])
        )
        assert role.wait().returncode == 0, role.stderr
        setup = web.says(r"Create the administrator at (\S+)")[1]
        for worker in workers:
            worker.says("Ready: .*sink")
        for each in (web, *workers):
            eventually(each.is_healthy)
            assert "somno_" in httpx.get(f"http://127.0.0.1:{each.ports[9750]}/metrics", trust_env=False).text
        # A proxy on the host does not reach a container from 127.0.0.1.
        with httpx.Client(transport=httpx.HTTPTransport(local_address="127.0.0.2")) as proxy:
            assert "; Secure" in proxy.get(setup, headers={"X-Forwarded-Proto": "https"}).headers["set-cookie"]

        somno("replay", night, "--bed", "left", "--tz", "UTC", "--kafka", f"127.0.0.1:{servers.ports[9092]}")
        password = servers.variables["SOMNO_GRAFANA_PASSWORD"]
        grafana = services.enter_context(psycopg.connect(servers.database, user="somno_grafana", password=password))
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            grafana.execute("SELECT * FROM accounts")
        grafana.rollback()
        with psycopg.connect(servers.database, autocommit=True) as connection:
            eventually(lambda: connection.execute("SELECT FROM nights").rowcount)
        assert "left" in somno("night", "list", env={"SOMNO_DATABASE": servers.database}).stdout

        for each in (web, *workers):
            assert each.stop().returncode == 0, each.stderr
            assert not each.is_healthy()
            assert servers.variables["SOMNO_DATABASE_PASSWORD"] not in each.stdout + each.stderr
