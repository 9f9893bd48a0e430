"""One name and one note, full of HTML, SQL and line breaks, on every page that there is."""

import re
from datetime import UTC, datetime, timedelta

from markupsafe import escape

from somno.core.queries.accounts import link
from somno.features.accounts.sharing import invite
from somno.features.imports.queries import add_upload, finish
from somno_schemas.night import Reported
from tests.app.history import store_night
from tests.app.server.test_every_route import routes_of

TEXT = "\"><xss>'; DROP TABLE nights;--\r\n{{7*7}}"


def test_a_name_and_a_note_stay_text_on_every_page(site):
    ann, carer = site.person(role="administrator", full_name=TEXT), site.person(role="supervisor", full_name=TEXT)
    link(site.connection, carer.name, ann.name)
    evening, home = datetime.now(UTC) - timedelta(hours=9), f"/sleepers/{ann.name}"
    night = store_night(site.connection, ann, evening).start.night
    store_night(site.connection, ann, evening, source="zeo", reported=Reported(note=TEXT))
    add_upload(site.connection, ann.name, "upload1", [TEXT])
    finish(site.connection, "upload1")
    contribution = "INSERT INTO upload_contributions (sleeper, upload, feed, night) VALUES (%s, 'upload1', 'file', %s)"
    site.connection.execute(contribution, [ann.name, night])
    known = {"name": ann.name, "bed": ann.name, "night": night, "upload": "upload1"}
    known["token"] = invite(site.connection, carer.name)
    paths = [
        route.path.format_map(known)
        for route in routes_of(site.app)
        if route.method == "GET" and re.match("/(sleepers|account|people)", route.path)
    ]
    with site.client(ann) as own, site.client(carer) as linked:
        assert own.post(f"{home}/diary", data={"form": "note", "note": TEXT}).status_code == 303
        pages = {path: own.get(path).raise_for_status().text for path in paths if path != home}
        seen_by_carer = [linked.get(path).text for path in paths]
    for page in [*pages.values(), *seen_by_carer]:
        assert "<xss" not in page
    shown = escape(TEXT.partition("\r")[0])
    with_a_menu = [page for page in pages.values() if 'class="menu"' in page]
    assert len(with_a_menu) >= 12
    assert all(shown in page and "{{7*7}}" in page for page in with_a_menu)
    for path in (f"{home}/diary", f"{home}/nights/{night}", f"{home}/nights/{night}/report"):
        assert shown in pages[path].partition("<main")[2], path
