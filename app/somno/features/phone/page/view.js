// Puts the state into words, and the words on the page. Times are in the sleeper's zone.

import { clockStatus, nowMs } from "./clock.js";

// An alarm that is further off than this could be taken for today's, so its day is named.
const NEAR_MS = 16 * 3_600_000;
const TIME = { hour: "numeric", minute: "2-digit" };
const DATE = { weekday: "long", day: "numeric", month: "long" };
const formats = new Map();

export const element = (id) => document.getElementById(id);

/** Shows one of the page's screens, and why, if pairing failed. */
export function show(screen, problem = "") {
  element(screen).hidden = false;
  element("pairing-problem").hidden = !problem;
  write("pairing-problem", problem);
}

export function draw({ device, night, bedside, link, outbox, notices }) {
  const { unit } = bedside;
  const format = (options) => formatIn(device.zone, options);
  const ring = unit.sounding;
  const [next] = unit.coming();
  const state = night.state;

  const parts = format(TIME).formatToParts(nowMs());
  const digits = parts.filter(({ type }) => type === "hour" || type === "minute");
  write("time", digits.map(({ value }) => value).join(":"));
  write("period", parts.find(({ type }) => type === "dayPeriod")?.value ?? "");
  write("date", format(DATE).format(nowMs()));
  write("who", `Bed ${device.bed}`);
  write("link", linkText(link.online, outbox.waiting + unit.state.answers.length));

  const [title, detail] = ring ? [ring.alarm.label || "Time to wake up", ring.reason] : alarmText(next, format);
  write("alarm", title);
  write("alarm-detail", detail);
  const sensing = night.sensing.length ? `Tracking ${night.sensing.join(" and ")}. ` : "";
  const advice = "Keep this page in front: hidden or locked, it may not ring.";
  write("sensing", !ring && (state === "tracking" || (next && state === "idle")) ? sensing + advice : "");
  const bedtimeMs = state === "idle" && !ring && unit.bedtimeMs();
  write("bedtime", bedtimeMs ? `Time for bed: be asleep by ${format(TIME).format(bedtimeMs)}` : "");

  document.body.dataset.mood = ring ? "ringing" : state === "tracking" ? "night" : "day";
  const isGoing = Boolean(ring) || unit.coming().some(({ round }) => round);
  reveal("idle", !isGoing && state === "idle");
  reveal("resume", !ring && state === "interrupted");
  // While snoozed it would take the place that Dismiss had.
  reveal("stop", !isGoing && state !== "idle");
  reveal("snooze", Boolean(ring));
  reveal("dismiss", isGoing);
  reveal("awake", Boolean(unit.open));
  // During a ring, nothing may push Snooze and Dismiss off the screen.
  const others = ring ? [] : [...notices, ...nightNotices(night, format(TIME)), ...outboxNotices(outbox), clockNotice()];
  list([...bedside.notices, ...others]);
}

function formatIn(timeZone, options) {
  const key = JSON.stringify([timeZone, options]);
  if (!formats.has(key)) {
    try {
      formats.set(key, new Intl.DateTimeFormat(undefined, { ...options, timeZone }));
    } catch {
      // An old browser may not know a new zone's name.
      formats.set(key, new Intl.DateTimeFormat(undefined, options));
    }
  }
  return formats.get(key);
}

function linkText(online, waiting) {
  if (online === null) return "Connecting";
  if (online) return "Connected";
  return waiting ? `Offline · ${waiting} to send` : "Offline";
}

function alarmText(alarm, format) {
  if (!alarm) return ["No alarm set", ""];
  const when = format(alarm.deadline_ms - nowMs() < NEAR_MS ? TIME : { weekday: "long", ...TIME });
  const smart = alarm.opens_ms < alarm.deadline_ms;
  const lead = alarm.round ? "Snoozed until" : smart ? "Alarm by" : "Alarm";
  const details = [alarm.label, smart && `at an easy moment from ${format(TIME).format(alarm.opens_ms)}`];
  return [`${lead} ${when.format(alarm.deadline_ms)}`, details.filter(Boolean).join(" · ")];
}

function nightNotices({ state, pause, pauses }, time) {
  if (state === "interrupted") return ["The page was closed or reloaded, so nothing is being tracked."];
  if (!pause) return [];
  const seconds = Math.max(1, Math.round((pause.toMs - pause.fromMs) / 1000));
  const length = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  const often = pauses > 1 ? `${pauses} times, last ` : "";
  const when = `${often}at ${time.format(pause.fromMs)} for ${length}`;
  return [`This page was suspended or hidden ${when}. The night may have a gap there.`];
}

function outboxNotices({ fragile, dropped }) {
  return [
    fragile && "The phone's storage is full or off, so a reload would lose what is not sent yet.",
    dropped > 0 && "Somno was out of reach for so long that some readings had to be dropped.",
  ];
}

function clockNotice() {
  const { clock_error_ms: errorMs, follows_server: follows } = clockStatus();
  const minutes = Math.round(Math.abs(errorMs) / 60_000);
  if (!follows) return "Somno's clock has jumped back, so this page keeps its own time. Check the server's clock.";
  const way = errorMs > 0 ? "ahead of" : "behind";
  return Math.abs(errorMs) >= 60_000 && `This phone's clock is ${minutes} min ${way} Somno's. This page follows Somno's.`;
}

function reveal(id, wanted) {
  if (element(id).hidden === wanted) element(id).hidden = !wanted;
}

// Only changes are written, or a screen reader would repeat the page twice a second.
function write(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

function list(notices) {
  const texts = [...new Set(notices.filter(Boolean))];
  if (element("notices").textContent === texts.join("")) return;
  const paragraph = (textContent) => Object.assign(document.createElement("p"), { className: "notice", textContent });
  element("notices").replaceChildren(...texts.map(paragraph));
}
