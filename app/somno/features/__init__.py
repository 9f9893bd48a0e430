"""The list of features. Each is a folder here, and has those of these files that it needs:

service.py   what it does
queries.py   its SQL
routes.py    its pages and API as `ROUTES`; routes for devices as `DEVICE_ROUTES`, and for anyone as `PUBLIC_ROUTES`
cli.py       its commands
templates/   rendered as "<feature>/<file>"
static/      served as /static/<file>
"""

from collections.abc import Mapping
from typing import NamedTuple


class Feature(NamedTuple):
    """A feature's folder, the link to its page at /sleepers/<sleeper>/<name>, and its commands.

    `tab` is a label and an icon of `parts.html`, and `menu` a label in the account's menu. `commands` gives each
    command's line of help, so that `somno --help` imports no feature. A partner sees only the `shared` tabs.
    """

    name: str
    tab: tuple[str, str] | None = None
    menu: str | None = None
    commands: Mapping[str, str] = {}
    shared: bool = False


FEATURES = (
    Feature("alarm", commands={"alarm": "Set, skip, snooze or test the alarm."}),
    Feature("alerts", menu="Alerts", commands={"alert": "Set alert rules, and list or acknowledge alerts."}),
    Feature("board"),
    Feature("tonight", tab=("Tonight", "alarm"), shared=True),
    Feature("nights", tab=("Nights", "moon"), shared=True),
    Feature("corrections", commands={"night": "List, show or correct the stored nights, or start or end one by hand."}),
    Feature(
        "trends", tab=("Trends", "trend"), commands={"trends": "Show a sleeper's figures over any range of dates."}
    ),
    Feature("diary", tab=("Diary", "book"), commands={"diary": "Show or write a sleeper's diary."}),
    Feature("factors", tab=("Factors", "spark")),
    Feature(
        "imports",
        commands={
            "replay": "Send recordings through Somno, or score a stored night again.",
            "upload": "List the uploads and replays, or undo one.",
        },
    ),
    Feature("exports", commands={"export": "Write a night, or all of a sleeper's, as CSV, JSON or EDF+."}),
    Feature("report", commands={"report": "Write a report for a doctor, as one HTML file to print."}),
    Feature("beds", commands={"bed": "Say who sleeps in each bed."}),
    Feature("devices", menu="Devices", commands={"device": "Pair a phone, give a device a token, or take it back."}),
    Feature("nudge", menu="Anti-snore nudge", commands={"nudge": "Set or try a soft nudge after sustained snoring."}),
    Feature(
        "notifications", menu="Who is told", commands={"notify": "Say how people are reached, and who gets alerts."}
    ),
    Feature("data", menu="Import and export"),
    Feature("accounts", commands={"user": "Manage the accounts of the web app."}),
    Feature(
        "ward",
        commands={
            "group": "Manage groups of sleepers, and their staff.",
            "ward": "Set up a ward from a list of its residents.",
        },
    ),
    Feature("ingest"),
    Feature("phone"),
    Feature("rescoring"),
    Feature("reimport"),
    Feature("mail"),
    Feature("automation"),
)
