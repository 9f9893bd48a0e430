"""`somno device`, on beds that no account can see yet."""

import pytest
from click.testing import CliRunner

from somno.cli import main


@pytest.fixture
def cli(postgres_url):
    def run(line):
        result = CliRunner().invoke(main, [*line.split(), "--database", postgres_url], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return run


@pytest.mark.parametrize("remedy", ["bed set left --sleeper ACCOUNT", "user add left"])
def test_a_device_of_a_bed_without_an_account_comes_with_a_remedy_that_works(cli, remedy):
    cli("user add ann")
    added = cli("device add left strap")
    assert len(added.stdout.split()) == 1
    assert f"`somno {remedy}`" in added.stderr
    assert f"`somno {remedy}`" in cli("device pair left --public-url https://somno.local").stderr
    cli(remedy.replace("ACCOUNT", "ann"))
    assert cli("device add left lamp").stderr == ""
