"""Tonight: the alarm, the sensors and the live stage."""

from typing import Any

from litestar import Response, get, post
from litestar.datastructures import FormMultiDict
from litestar.exceptions import NotFoundException
from litestar.types import ControllerRouterHandler
from msgspec import Struct

from somno.alarm.operations import DEFAULT_WINDOW_MIN
from somno.store.accounts import Account
from somno.store.beds import Bed
from somno.store.tonight import add_own_bed
from somno.tonight.actions import Action, AlarmWish, act, set_alarm
from somno.tonight.view import Tonight, tonight
from somno.web.access import AnyRequest
from somno.web.pages.bed_forms import BED, FORM, filled_in, own_beds
from somno.web.responses import Page, go_to, page
from somno.web.rules import Rule
from somno.web.services import Services
from somno_schemas.clock import now_ms
from somno_schemas.errors import SomnoError, UnreachableError


class NewBed(Struct):
    name: str


class Done(Struct):
    """What happened, in a sentence, and the bed as it is now."""

    words: str
    tonight: Tonight


def _named(beds: list[Bed], name: str) -> Bed:
    for bed in beds:
        if bed.name == name:
            return bed
    raise NotFoundException("there is nothing here")


def _now(services: Services, sleeper: Account, bed: Bed) -> Tonight:
    with services.connection() as connection:
        return tonight(connection, bed, sleeper.zone, now_ms())


def _page(
    request: AnyRequest, services: Services, sleeper: Account, bed: str | None, error: SomnoError | None = None,
    typed: FormMultiDict | None = None,
) -> Page:  # fmt: skip
    if isinstance(error, UnreachableError):
        raise error
    beds = own_beds(services, sleeper)
    chosen = _named(beds, bed) if bed else next(iter(beds), None)
    view = _now(services, sleeper, chosen) if chosen else None
    context = {"beds": beds, "view": view, "typed": typed or FormMultiDict(), "error": str(error or "")}
    return page(request, "tonight/page.html", 400 if error else 200, usual_window_min=DEFAULT_WINDOW_MIN, **context)


@get("/sleepers/{name:str}/tonight", rule=Rule.LINKED, include_in_schema=False, sync_to_thread=True)
def show(request: AnyRequest, services: Services, sleeper: Account) -> Page:
    return _page(request, services, sleeper, request.query_params.get("bed"))


@get(f"{BED}/live", rule=Rule.LINKED, include_in_schema=False, sync_to_thread=True)
def live_parts(request: AnyRequest, services: Services, sleeper: Account, bed: str) -> Page:
    view = _now(services, sleeper, _named(own_beds(services, sleeper), bed))
    response = page(request, "tonight/live.html", view=view)
    response.cookies = []  # a waiting notice is for the next whole page
    return response


@post("/sleepers/{name:str}/beds", **FORM)
def bed_form(request: AnyRequest, services: Services, sleeper: Account, form: FormMultiDict) -> Response[Any]:
    name = str(form.get("bed_name", "")).strip()
    try:
        with services.connection() as connection:
            add_own_bed(connection, sleeper, name)
    except SomnoError as error:
        return _page(request, services, sleeper, None, error, form)
    return go_to(f"/sleepers/{sleeper.name}/tonight?bed={name}", f"The bed {name} is ready.")


@post(f"{BED}/alarms", **FORM)
def alarm_form(
    request: AnyRequest, services: Services, sleeper: Account, bed: str, form: FormMultiDict
) -> Response[Any]:
    try:
        words = _set(services, sleeper, bed, filled_in(form, AlarmWish, weekdays=form.getall("weekdays", []))).words
    except SomnoError as error:
        return _page(request, services, sleeper, bed, error, form)
    return go_to(f"/sleepers/{sleeper.name}/tonight?bed={bed}", words)


@post(f"{BED}/actions", **FORM)
def button(request: AnyRequest, services: Services, sleeper: Account, bed: str, form: FormMultiDict) -> Response[Any]:
    try:
        words = _act(services, sleeper, bed, filled_in(form, Action)).words
    except SomnoError as error:
        return _page(request, services, sleeper, bed, error)
    return go_to(f"/sleepers/{sleeper.name}/tonight?bed={bed}", words)


def _set(services: Services, sleeper: Account, name: str, wish: AlarmWish) -> Done:
    bed = _named(own_beds(services, sleeper), name)
    with services.connection() as connection:
        words = set_alarm(connection, bed, sleeper.zone, wish)
    return Done(words, _now(services, sleeper, bed))


def _act(services: Services, sleeper: Account, name: str, action: Action) -> Done:
    bed = _named(own_beds(services, sleeper), name)
    return Done(act(services.connection, bed, sleeper.zone, action), _now(services, sleeper, bed))


@get("/api/sleepers/{name:str}/tonight", rule=Rule.LINKED, sync_to_thread=True)
def read_tonight(services: Services, sleeper: Account) -> list[Tonight]:
    """Each of the sleeper's beds: its alarms, warnings, sensors and live stage."""
    return [_now(services, sleeper, bed) for bed in own_beds(services, sleeper)]


@post("/api/sleepers/{name:str}/beds", rule=Rule.LINKED, sync_to_thread=True)
def add_bed(services: Services, sleeper: Account, data: NewBed) -> Tonight:
    """Adds a bed under a name that nobody has."""
    with services.connection() as connection:
        add_own_bed(connection, sleeper, data.name)
    return _now(services, sleeper, _named(own_beds(services, sleeper), data.name))


@post(f"/api{BED}/alarms", rule=Rule.LINKED, sync_to_thread=True)
def add_alarm(services: Services, sleeper: Account, bed: str, data: AlarmWish) -> Done:
    """Sets an alarm. It replaces one for the same time and days."""
    return _set(services, sleeper, bed, data)


@post(f"/api{BED}/actions", rule=Rule.LINKED, status_code=200, sync_to_thread=True)
def take_action(services: Services, sleeper: Account, bed: str, data: Action) -> Done:
    """Skips, switches off, snoozes or dismisses an alarm, or starts or ends the night. A test waits for a device."""
    return _act(services, sleeper, bed, data)


ROUTES: list[ControllerRouterHandler] = [
    *(show, live_parts, bed_form, alarm_form, button),
    *(read_tonight, add_bed, add_alarm, take_action),
]
