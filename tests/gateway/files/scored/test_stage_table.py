from datetime import UTC, datetime

import pytest

from somno_schemas.errors import SomnoError

START = datetime(2024, 3, 21, 23, 59, tzinfo=UTC)
START_MS = int(START.timestamp() * 1000)


def letters(night):
    return "".join((epoch.stage or "-")[0] for epoch in night.epochs)


def by_epoch(cells):
    return "time,stage\n" + "".join(f"{30 * number},{cell}\n" for number, cell in enumerate(cells.split(",")))


@pytest.mark.parametrize(
    "text",
    [
        "Stage;End;Start\nREM;2024-03-22 00:01;2024-03-22 00:00\nAwake;2024-03-22 00:00;2024-03-21 23:59\n",
        "start,end,stage\n23:59,00:00,W\n00:00,00:01,R\n",
        "start,end,stage\n0,120,In bed\n0,60,Awake\n60,120,AsleepREM\n",
        "onset,duration,stage\n0,60,Sleep stage W\n60,60,Sleep stage R\n",
        "time,sleep_stage\n11:59:00 PM,wake\n12:00:00 AM,REM sleep\n",
        f"timestamp,stage\n{START_MS},0\n{START_MS + 60_000},5.0\n",
        "date,time,stage\n2024-03-21,23:59,W\n2024-03-22,00:00,R\n",
        "stage,time\n0,0\n5,60\n",
        "epoch,stage\n1,W\n2,W\n3,R\n4,R\n",
    ],
)
def test_each_layout_gives_the_same_night(read_text, text):
    reading = read_text(text, start=START)
    (night,) = reading.imported
    assert (night.source, night.start_ms, letters(night), reading.warnings) == ("hypnogram", START_MS, "wwrr", [])


@pytest.mark.parametrize(
    ("cells", "stages", "warning"),
    [
        ("0,1,2,3,4,5,-1,0", "wllddr-w", None),
        ("W,1,2,3,4,R,?,W", "wllddr-w", None),
        ("0,1,2,3,4", "wlldr", "4 REM"),
        ("wake,N1,Light Sleep,SWS,,dep,rem", "wlld--r", '"dep" in line 7'),
    ],
)
def test_words_and_codes(read_text, cells, stages, warning):
    reading = read_text(by_epoch(cells), start=START)
    assert letters(reading.imported[0]) == stages
    assert [warning in each for each in reading.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (by_epoch("0,1,2,3"), "mean different stages"),
        (by_epoch("1,2,3,4"), "mean different stages"),
        (by_epoch("build,deploy"), "is not a sleep stage"),
        ("time,stage\n0,W\n1,W\n2,N1\n", "name the column epoch"),
    ],
)
def test_what_is_ambiguous_is_refused(read_text, text, message):
    with pytest.raises(SomnoError, match=message):
        read_text(text)


def test_a_missing_row_is_no_signal_but_a_change_lasts_until_the_next(read_text):
    even = read_text("time,stage\n0,N2\n30,N2\n60,N2\n150,N2\n180,R\n")
    assert letters(even.imported[0]) == "lll--lr"
    assert "--start sets the time" in even.warnings[0]
    changes = read_text("time,stage\n0,N2\n90,R\n150,W\n86400,N3\n86460,W\n")
    assert list(map(letters, changes.imported)) == ["lllrrw", "ddw"]


def test_sleep_without_a_stage_is_not_called_light_beside_other_stages(read_text):
    assert letters(read_text(by_epoch("wake,sleep,sleep,wake")).imported[0]) == "wllw"
    (night,) = read_text(by_epoch("wake,NREM,REM,wake")).imported
    assert (night.epochs, night.totals.asleep_min) == ([], 1)


def test_rows_that_give_one_time_two_stages_are_counted_in_a_warning(read_text):
    two_scorers = "time,stage,scorer\n0,W,a\n30,N2,a\n60,R,a\n90,R,a\n0,W,b\n30,W,b\n60,N2,b\n90,R,b\n"
    reading = read_text(two_scorers, start=START)
    assert letters(reading.imported[0]) == "wwlr"
    [warning] = reading.warnings
    assert "for the same time: 2;" in warning
    assert not read_text("start,end,stage\n0,61,W\n60,120,R\n", start=START).warnings
