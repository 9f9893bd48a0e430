"""Checks a run by its history and its database alone. Each check gives a line for each thing that is wrong."""

from collections import Counter

from psycopg.rows import dict_row

from somno_schemas.database import connect
from somno_schemas.stored_block import unpack
from somno_schemas.topics import RECORD_TOPICS
from somno_schemas.tracks import is_live
from somno_schemas.wire import to_ms
from tests.agents.stored import dump

RECOVERY_S = 30
# A unit looks at its clock ten times a second, and then has to start a program.
RING_TOLERANCE_MS = 1000
MORNING_TABLES = ("nights", "night_epochs")
LIVE_TABLES = (*(topic.name for topic in RECORD_TOPICS), "scorings", "alarm_commands")
LIVE_COLUMNS = ("revision", "live_revision", "stage_live", "confidence_live")
# An episode is known only to the nearest reading, and a silence counts from the reading before it.
READING_MS = 1000
# How long after a hold-up the silence that it caused may still be reported.
SILENCE_ECHO_MS = 1000 * RECOVERY_S
# The steps with which an alert tells of a new episode. One that nobody had acknowledged returns.
NEW_EPISODE = ("raised", "returned")
_NEW_EPISODES = """
SELECT alert, bed, alerts.kind, sensor, step.kind AS event, time, (
    SELECT min(time) FROM alert_steps WHERE alert = step.alert AND id > step.id AND kind IN ('ended', 'cleared')
) AS until FROM alert_steps AS step JOIN alerts ON alerts.id = alert WHERE step.kind = ANY(%s) ORDER BY time
"""


def verify(history, url):
    tables = dump(url)
    with connect(url) as connection, connection.cursor(row_factory=dict_row) as cursor:
        tables["alert_steps"] = cursor.execute(_NEW_EPISODES, [list(NEW_EPISODE)]).fetchall()
    checks = results, samples, dead_letters, alarms, alerts, notifications, progress
    return [line for check in checks for line in check(history, tables)]


def results(history, tables):
    for table in (*MORNING_TABLES, *LIVE_TABLES):
        clean, found = (_comparable(history, table, each[table]) for each in (history.clean, tables))
        missing, extra = clean - found, found - clean
        if missing or extra:
            yield (
                f"{table} differs from a clean run: {missing.total()} rows missing, {extra.total()} extra, "
                f"such as {min(missing, default='none')} against {min(extra, default='none')}"
            )


def _comparable(history, table, rows):
    kept = Counter()
    for row in rows:
        if table == "alarm_commands" and is_live(row["track"]):
            continue  # these follow the real clock, and are judged by their rings
        if row["night"] not in history.late_nights:
            kept[repr(row)] += 1
        elif table in MORNING_TABLES:
            kept[repr({name: value for name, value in row.items() if name not in LIVE_COLUMNS})] += 1
    return kept


def samples(history, tables):
    stored = Counter((row["feed"], unpack(row["block"]).digest()) for row in tables["samples"])
    if lost := history.blocks - stored.keys():
        yield f"{len(lost)} of {len(history.blocks)} acknowledged blocks of samples are not stored, such as {min(lost)}"
    if extra := stored - Counter(history.blocks):
        yield f"{extra.total()} stored blocks are repeats or were never sent, such as {min(extra)}"


def dead_letters(history, tables):
    reasons = {row["payload"]: row["reason"] for row in tables["dead_letters"]}
    if lost := history.garbage - reasons.keys():
        yield f"{len(lost)} pieces of garbage have no dead letter, such as {min(lost)[:80]}"
    if refused := reasons.keys() - history.garbage:
        yield f"{len(refused)} good messages became dead letters, one because {reasons[min(refused)]}"


def alarms(history, tables):
    for alarm in history.alarms:
        name = f"alarm {alarm.occurrence} of {alarm.bed}"
        rings = [t_ms for occurrence, t_ms in history.rings if occurrence == alarm.occurrence]
        acknowledged = [
            to_ms(row["time"])
            for row in tables["alarm_acks"]
            if (row["occurrence"], row["event"]) == (alarm.occurrence, "rang")
        ]
        if len(rings) != alarm.wanted:
            yield f"{name} rang {len(rings)} times, not {alarm.wanted:d}"
        elif len(acknowledged) != len(rings):
            yield f"{name} has {len(acknowledged)} rings in the database, not {len(rings)}"
        for t_ms in rings:
            if t_ms > alarm.deadline_ms + RING_TOLERANCE_MS:
                yield f"{name} rang {t_ms - alarm.deadline_ms} ms after its deadline"
            if t_ms < alarm.opens_ms:
                yield f"{name} rang {alarm.opens_ms - t_ms} ms before its window"
    if unknown := {occurrence for occurrence, _ in history.rings} - {alarm.occurrence for alarm in history.alarms}:
        yield f"{len(unknown)} alarms rang that nobody set, such as {min(unknown)}"


def alerts(history, tables):
    """Each episode has one alert, and each alert an episode."""
    found = Counter()
    for step in tables["alert_steps"]:
        t_ms = to_ms(step["time"])
        episode = episode_of(history, step["bed"], step["kind"], t_ms)
        held_up = any(each.begin_ms <= t_ms <= each.end_ms + SILENCE_ECHO_MS for each in history.held_up)
        if step["kind"] == "sensor_silent" and held_up:
            found[id(episode)] += 0  # it may be the episode's, or as rightly the hold-up's
        elif episode:
            found[id(episode)] += 1
        else:
            yield f"{step['bed']} has a false alert: {step['kind']} at {t_ms}"
    for episode in history.episodes:
        name = f"the {episode.kind} of {episode.bed} at {episode.met_ms}"
        own = [step for step in tables["alert_steps"] if step["bed"] == episode.bed]
        if not (id(episode) in found or is_inside_an_outage(history, episode) or _was_open(own, episode)):
            near = [step for step in own if abs(to_ms(step["time"]) - episode.met_ms) < 2 * SILENCE_ECHO_MS]
            spans = [f"{it['sensor']} {to_ms(it['time'])} to {it['until'] and to_ms(it['until'])}" for it in near]
            yield f"{name} was missed; the bed's alerts about then: {', '.join(spans) or 'none'}"
        if found[id(episode)] > 1:
            yield f"{name} was raised {found[id(episode)]} times"


def _was_open(steps, episode):
    """Whether the same sensor's alert, raised for a hold-up, stayed open from before the episode to its end."""
    return episode.kind == "sensor_silent" and any(
        (step["kind"], step["sensor"]) == (episode.kind, episode.sensor)
        and to_ms(step["time"]) <= episode.met_ms
        and (step["until"] is None or to_ms(step["until"]) >= episode.end_ms)
        for step in steps
    )


def episode_of(history, bed, kind, t_ms):
    """The bed's latest episode of this kind whose rule had been met by then."""
    own = [each for each in history.episodes if (each.bed, each.kind) == (bed, kind)]
    return next((each for each in reversed(own) if each.met_ms - READING_MS <= t_ms), None)


def is_inside_an_outage(history, episode):
    """Whether it began and ended within one fault. Somno tells of what is so now, and need not tell of this."""
    return any(each.begin_ms <= episode.met_ms and episode.end_ms <= each.end_ms for each in history.outages)


def notifications(history, tables):
    """The receiver is told once of each episode that the table has, with its bed, and gets no message twice."""
    stored, told = (
        Counter((each["bed"], each["kind"], each["event"], each["alert"] or 0) for each in rows if is_news(each))
        for rows in (tables["alert_steps"], history.notifications)
    )
    if lost := stored - told:
        yield f"{lost.total()} alerts did not reach the receiver, such as {min(lost)}"
    if extra := told - stored:
        yield f"{extra.total()} alerts reached the receiver again or are not in the table, such as {min(extra)}"
    ids = Counter(each["id"] for each in history.notifications if not is_news(each))
    if repeated := [name for name, count in ids.items() if count > 1]:
        yield f"{len(repeated)} later messages reached the receiver twice, such as {min(repeated)}"


def is_news(message):
    return message["event"] in NEW_EPISODE


def progress(history, _tables):
    for each in history.recoveries:
        if not each.resumed or each.seconds > RECOVERY_S:
            outcome = "took" if each.resumed else "had not come after"
            yield f"after '{each.fault}', {each.awaited} {outcome} {each.seconds:.1f} s, at load {each.load:.1f}"
