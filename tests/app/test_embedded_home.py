import os
import shutil
import stat
import tempfile
from pathlib import Path

import psutil

from somno.store.embedded import embedded_postgres
from somno_schemas import database


def test_other_users_cannot_list_the_home_of_a_running_database():
    with (
        tempfile.TemporaryDirectory() as home,
        embedded_postgres(Path(home)) as url,
        database.connect(url) as connection,
    ):
        assert stat.S_IMODE(Path(home).stat().st_mode) == (0o711 if os.geteuid() == 0 else 0o700)
        assert connection.execute("SELECT count(*) FROM nights").fetchone() == (0,)


def test_after_a_power_cut_a_former_users_id_on_another_process_does_not_keep_it_running(tmp_path):
    with embedded_postgres(tmp_path):
        pass
    (tmp_path / "postgres/.handle_pids.json").write_text(f"[{os.getppid()}]")
    with embedded_postgres(tmp_path):
        assert (tmp_path / "postgres/postmaster.pid").exists()
    assert not (tmp_path / "postgres/postmaster.pid").exists()


def test_a_server_whose_data_was_deleted_under_it_is_ended_before_new_data_is_made(tmp_path):
    with embedded_postgres(tmp_path):
        old = psutil.Process(int((tmp_path / "postgres/postmaster.pid").read_text().split()[0]))
        shutil.rmtree(tmp_path / "postgres")
        with embedded_postgres(tmp_path) as url, database.connect(url):
            assert not old.is_running() or old.status() == psutil.STATUS_ZOMBIE
    assert not (tmp_path / "postgres/postmaster.pid").exists()
