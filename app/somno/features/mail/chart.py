"""Draws the hypnogram of the morning report as a PNG, since many mail programs show no SVG."""

from collections.abc import Iterator
from io import BytesIO
from statistics import fmean

from PIL import Image, ImageDraw, ImageFont

from somno.analysis.scored import STAGE_COLOURS
from somno.features.nights.figures import hypnogram_of, run_lengths
from somno.features.nights.view import NightView
from somno_schemas.clock import HOUR_MS
from somno_schemas.samples import EPOCH_MS

# In pixels, at twice the size at which it is shown, with letters that can still be read on a phone.
_WIDTH, _LEFT, _RIGHT, _TOP = 1120, 140, 1085, 56
_ROW_HEIGHT, _BAR_HEIGHT, _PULSE_HEIGHT, _AXIS_HEIGHT, _FONT_SIZE = 62, 34, 120, 56, 30
_ALARM_COLOUR, _TEXT_COLOUR, _GRID_COLOUR = "#1f2137", "#5d6078", "#dedce6"
_GAP_COLOUR, _PULSE_COLOUR = "#eeedf3", "#b02f3f"
_COLOURS = STAGE_COLOURS | {"restless": STAGE_COLOURS["light"], "still": "#4a50bd"}
_MAX_TICKS = 6
# The heart rate is drawn as means over this many epochs.
_PULSE_EPOCHS = 4


def chart_png(view: NightView) -> bytes:
    """Draws a row for each stage, the heart rate under them, gaps in grey, and the alarm."""
    chart = _Chart(view)
    chart.draw_gaps()
    chart.draw_hours()
    chart.draw_stages()
    chart.draw_pulse()
    chart.draw_alarm()
    picture = BytesIO()
    chart.image.save(picture, "PNG")
    return picture.getvalue()


class _Chart:
    def __init__(self, view: NightView) -> None:
        self._view, self._epochs = view, view.night.epochs
        self._rows, _, self._keys = hypnogram_of(view.night)
        self._rates = [epoch.heart_rate for epoch in self._epochs]
        self._bottom = _TOP + len(self._rows) * _ROW_HEIGHT + _PULSE_HEIGHT * any(self._rates)
        self.image = Image.new("RGB", (_WIDTH, self._bottom + _AXIS_HEIGHT), "white")
        self._pen, self._font = ImageDraw.Draw(self.image), ImageFont.load_default(_FONT_SIZE)

    def draw_gaps(self) -> None:
        for stage, left, right in self._runs():
            if stage is None:
                self._pen.rectangle((left, _TOP, right, self._bottom), _GAP_COLOUR)

    def draw_hours(self) -> None:
        start_ms, start = self._view.night.start.t_ms, self._view.start
        first_ms = start_ms + -(start.minute * 60 + start.second) % 3600 * 1000
        hours = range(first_ms, self._view.night.end_ms + 1, HOUR_MS)
        for t_ms in hours[:: len(hours) // (_MAX_TICKS + 1) + 1]:
            x = self._x((t_ms - start_ms) / EPOCH_MS)
            self._pen.line((x, _TOP, x, self._bottom), _GRID_COLOUR, 2)
            label = f"{self._view.scored.local(t_ms):%H:%M}"
            self._write(min(x, _WIDTH - 45), self._bottom + _AXIS_HEIGHT / 2, label, "mm")

    def draw_stages(self) -> None:
        middles = {stage: _TOP + (number + 0.5) * _ROW_HEIGHT for number, stage in enumerate(self._rows)}
        for stage, y in middles.items():
            self._write(_LEFT - 16, y, self._rows[stage], "rm")
        for each, left, right in self._runs():
            if each:
                top = middles[each] - _BAR_HEIGHT / 2
                self._pen.rectangle((left, top, max(right, left + 1), top + _BAR_HEIGHT), _COLOURS[each])

    def draw_pulse(self) -> None:
        known = [rate for rate in self._rates if rate]
        if not known:
            return
        low, high = min(known), max(known)
        self._write(_LEFT - 16, self._bottom - _PULSE_HEIGHT / 2 - 16, "Pulse", "rm")
        self._write(_LEFT - 16, self._bottom - _PULSE_HEIGHT / 2 + 18, f"{low:.0f}-{high:.0f}", "rm")
        before = None
        for first in range(0, len(self._rates), _PULSE_EPOCHS):
            rates = [rate for rate in self._rates[first : first + _PULSE_EPOCHS] if rate]
            share = (fmean(rates) - low) / max(high - low, 1) if rates else None
            point = None if share is None else (self._x(first), self._bottom - 10 - share * (_PULSE_HEIGHT - 24))
            if point and before:
                self._pen.line([before, point], _PULSE_COLOUR, 3)
            before = point

    def draw_alarm(self) -> None:
        for alarm in self._view.alarms[:1]:
            x = min(self._x((alarm.t_ms - self._view.night.start.t_ms) / EPOCH_MS), _RIGHT)
            self._pen.line((x, _TOP - 12, x, self._bottom), _ALARM_COLOUR, 3)
            self._write(max(x + 10, _LEFT + 180), _TOP - 30, f"Alarm {self._view.scored.local(alarm.t_ms):%H:%M}", "rm")

    def _runs(self) -> Iterator[tuple[str | None, float, float]]:
        for stage, first, length in run_lengths([key if key in self._rows else None for key in self._keys]):
            yield stage, self._x(first), self._x(first + length)

    def _x(self, epoch: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * epoch / max(len(self._epochs), 1)

    def _write(self, x: float, y: float, text: str, anchor: str) -> None:
        self._pen.text((x, y), text, _TEXT_COLOUR, self._font, anchor)
