import random

import pytest

from somno_gateway.serial.frames import (
    NO_ALARM,
    AlarmEvent,
    Arm,
    ArmRequest,
    Confirm,
    Disarm,
    Envelope,
    Happened,
    Holding,
    Ring,
    Silence,
)
from somno_schemas.alarm import SNOOZE_MS
from somno_schemas.clock import DAY_MS
from tests.firmware.fio import bodies, stepped

pytestmark = pytest.mark.firmware

RANG, SNOOZED, DISMISSED = Happened
TODAY, TOMORROW = 0xC0C1F501, 8
SHORT_MS, LONG_MS = 200, 2200


@pytest.fixture
def board(build):
    with stepped(build / "bedside_board.elf") as fio:
        fio.run(400)
        yield fio


def ringing(board):
    board.pins()
    board.run(500)
    pins = board.pins()
    assert (pins.led > 0) == (pins.buzzer > 0)
    return pins.led > 0


def collect(board):
    """Confirms every event, as a host does."""
    events, frames = [], board.run(2100)
    while found := bodies(frames, AlarmEvent):
        events.append((found[-1].what, found[-1].alarm_id, found[-1].round))
        frames = board.tell(Confirm(*events[-1]))
    return events


def rings_after(board, ms):
    """Whether it is quiet just before this time has passed, and rings just after."""
    board.skip(ms - 1500)
    early = ringing(board)
    board.run(1100)
    return not early and ringing(board)


def test_the_envelope_is_sent_at_20_hz_and_follows_the_microphone(board):
    board.drive(A0=100)
    board.run(1000)
    frames = board.run(1500)
    board.drive(A0=700)
    frames += board.run(1500)
    levels = [level for batch in bodies(frames, Envelope) for level in batch.levels]
    assert len(levels) == 60
    assert levels == sorted(levels)
    assert (levels[0], levels[-1]) == (100 * 16, 700 * 16)
    assert len(set(levels)) <= 3


def test_after_a_reset_it_asks_to_be_armed_until_it_is_answered(board):
    assert len(bodies(board.run(4000), ArmRequest)) == 2
    assert bodies(board.tell(Arm(TODAY, 0, DAY_MS)), Holding) == [Holding(TODAY, 0, DAY_MS)]
    assert not bodies(board.run(4000), ArmRequest)
    board.command("reset")
    assert bodies(board.run(1000), ArmRequest)
    assert bodies(board.tell(Disarm()), Holding) == [Holding(NO_ALARM, 0, 0)]
    assert not bodies(board.run(4000), ArmRequest)


def test_light_and_sound_rise_from_faint_to_full(board):
    board.tell(Ring(TODAY, 0))
    looks = []
    for _ in range(5):
        board.pins()
        board.run(1000)
        looks.append(board.pins())
        board.skip(14_000)
    assert 0 < looks[0].led < 0.05 < looks[1].led < 0.5
    assert looks[2].led > 0.95
    sound = [look.buzzer for look in looks]
    assert sound == sorted(set(sound))
    assert 0 < sound[0] < 0.02
    # Half of each period, for half of the time.
    assert sound[-1] == pytest.approx(0.25, abs=0.02)


def test_with_the_host_gone_it_rings_at_the_deadline_and_tells_when_afterwards(board):
    board.tell(Arm(TODAY, 0, 3000))
    board.run(2850)
    assert board.pins()[:2] == (0, 0)
    board.run(100)
    assert min(board.pins()[:2]) > 0
    board.skip(600_000)
    first, second = bodies(board.run(3000), AlarmEvent)
    assert (first.what, first.alarm_id) == (second.what, second.alarm_id) == (RANG, TODAY)
    assert (first.ago_ms, second.ago_ms) == pytest.approx((600_000, 602_000), abs=100)
    assert collect(board) == [(RANG, TODAY, 0)]
    assert collect(board) == []


def test_a_deadline_beyond_the_clocks_wrap_rings_on_time(board):
    for _ in range(4):
        board.skip(2**30 - 10_000)
        board.run(100)
    assert board.tell(Arm(TODAY, 0, 60_000))[-1].clock_ms > 2**32 - 60_000
    assert not ringing(board)
    assert rings_after(board, 59_500)


def test_the_host_can_correct_the_countdown_or_call_it_off(board):
    board.tell(Arm(TODAY, 0, 1000))
    board.tell(Arm(TODAY, 0, 10_000))
    assert rings_after(board, 10_000)
    board.tell(Silence())
    board.tell(Arm(TOMORROW, 0, 1000))
    board.tell(Disarm())
    board.run(1000)
    assert not ringing(board)


def test_a_round_rings_once_however_often_it_is_asked_for(board):
    board.tell(Arm(TODAY, 0, 2000))
    board.tell(Ring(TODAY, 0))
    board.tell(Ring(TOMORROW, 0))
    board.tell(Silence())
    board.tell(Ring(TODAY, 0))
    board.tell(Arm(TODAY, 0, 0))
    assert collect(board) == [(RANG, TODAY, 0), (RANG, TOMORROW, 0)]
    assert not ringing(board)


def test_a_snooze_with_the_host_gone_rings_again_and_keeps_tomorrows_alarm(board):
    board.tell(Ring(TODAY, 0))
    board.tell(Arm(TOMORROW, 0, DAY_MS))
    assert ringing(board)
    board.press(SHORT_MS)
    assert rings_after(board, SNOOZE_MS)
    board.press(LONG_MS)
    board.skip(SNOOZE_MS)
    assert not ringing(board)
    board.skip(DAY_MS - 2 * SNOOZE_MS)
    assert ringing(board)
    today = [(RANG, TODAY, 0), (SNOOZED, TODAY, 0), (RANG, TODAY, 1), (DISMISSED, TODAY, 1)]
    assert collect(board) == [*today, (RANG, TOMORROW, 0)]


@pytest.mark.parametrize("host_knows", [False, True])
def test_only_a_host_that_knows_of_a_snooze_can_call_it_off(board, host_knows):
    board.tell(Ring(TODAY, 0))
    board.press(SHORT_MS)
    if host_knows:
        collect(board)
    board.tell(Disarm())
    board.skip(SNOOZE_MS)
    assert ringing(board) != host_knows


def test_a_long_press_during_a_snooze_dismisses(board):
    board.tell(Ring(TODAY, 0))
    board.press(SHORT_MS)
    board.press(LONG_MS)
    board.skip(SNOOZE_MS)
    assert collect(board) == [(RANG, TODAY, 0), (SNOOZED, TODAY, 0), (DISMISSED, TODAY, 0)]


def test_presses_in_the_night_a_jammed_button_and_a_bounce_do_not_cost_the_alarm(board):
    board.tell(Arm(TODAY, 0, 6000))
    board.press(SHORT_MS)
    board.press(LONG_MS)
    board.press(6000)
    board.press(10)
    assert ringing(board)
    assert collect(board) == [(RANG, TODAY, 0)]


def test_an_unanswered_ring_ends_after_15_minutes(board):
    board.tell(Ring(TODAY, 0))
    board.skip(14 * 60_000)
    assert ringing(board)
    board.skip(60_000)
    board.run(10)
    assert not ringing(board)


def test_a_full_event_queue_keeps_the_newest(board):
    for number in range(34):
        board.tell(Ring(TODAY, number))
    assert collect(board) == [(RANG, TODAY, number) for number in range(2, 34)]


def test_noise_another_boards_frame_and_an_impossible_deadline_ring_nothing(board):
    board.write(random.Random(1).randbytes(2000))
    board.run(1500)
    board.tell(Ring(TODAY, 0), node=4)
    board.tell(Arm(TODAY, 0, 2**32 - 1))
    assert not ringing(board)
    board.tell(Ring(TODAY, 0), node=3)
    assert ringing(board)
