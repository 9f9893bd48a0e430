// Keeps the board fresh, and sounds. It never loads another page: that would need a new tap before it could sound.
import { Speaker } from "/phone/chime.js";
import { guardTaps } from "/phone/taps.js";
import { WakeLock } from "/phone/wake-lock.js";

const EVERY_MS = 2000;
const TIMEOUT_MS = 6000;
const LOST_AFTER_MS = 10_000;
const HUSH_MS = 120_000;
// Long enough to read a name and reach for its button.
const SETTLE_MS = 1500;
const TEST_MS = 1000;
const SAID_MS = 8000;
const ALERT = { sound: "beeps", startDb: 0 };

const byId = (id) => document.getElementById(id);
const [speaker, wakeLock, title] = [new Speaker(), new WakeLock(), document.title];
const [board, dialog] = [byId("board"), byId("note")];
// The wall clock, which unlike performance.now() goes on while the computer sleeps.
let [freshMs, askedMs] = [Date.now(), Date.now()];
let [hushedMs, testedMs, saidMs] = [0, 0, 0];
let [acknowledged, acknowledgedMs] = ["", 0];
let [asking, loggedOut, pressed] = [false, false, null];
const keyOf = (node) => node.id || node.nodeName;
const since = (ms) => Math.abs(Date.now() - ms);

/** Makes `old` like `fresh`, keeping the elements that stay, so that a tap or the focus on one is not lost. */
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const unused = new Map([...old.childNodes].map((child) => [keyOf(child), []]));
  for (const child of old.childNodes) unused.get(keyOf(child)).push(child);
  const children = [...fresh.childNodes].map((child) => {
    const kept = unused.get(keyOf(child))?.shift();
    if (kept) patch(kept, child);
    return kept ?? child;
  });
  for (const gone of [...unused.values()].flat()) gone.remove();
  let place = old.firstChild;
  for (const child of children) {
    if (child === place) place = place.nextSibling;
    else old.insertBefore(child, place);
  }
}

async function refresh() {
  if (asking) return;
  const beganMs = (askedMs = Date.now());
  asking = true;
  try {
    const answer = await fetch("/board/live", { redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
    loggedOut = answer.type === "opaqueredirect";
    if (!answer.ok) return;
    const focused = document.activeElement;
    patch(board, new DOMParser().parseFromString(await answer.text(), "text/html").getElementById("board"));
    focused?.focus({ preventScroll: true });
    [freshMs, hushedMs] = [beganMs, 0];
  } catch (error) {
    console.warn(error); // `show` tells of it if it lasts
  } finally {
    asking = false;
    show();
  }
}

function show() {
  const isLost = loggedOut || since(freshMs) > LOST_AFTER_MS;
  const waiting = board.querySelectorAll(".acknowledge").length;
  const isLoud = isLost ? since(hushedMs) > HUSH_MS : waiting > 0;
  speaker.play(isLoud || since(testedMs) < TEST_MS ? ALERT : null);
  wakeLock.keep();
  document.body.classList.toggle("lost", isLost);
  const shown = {
    lost: isLost,
    "no-server": !loggedOut,
    "no-login": loggedOut,
    hush: isLoud,
    mute: !speaker.ready,
    test: speaker.ready,
    dim: speaker.ready && wakeLock.refused,
    said: since(saidMs) < SAID_MS,
  };
  for (const [id, isShown] of Object.entries(shown)) if (byId(id).hidden === isShown) byId(id).hidden = !isShown;
  document.title = `${isLost ? "NOT LIVE · " : waiting ? `(${waiting}) ALERT · ` : ""}${title}`;
}

function tick() {
  if (since(askedMs) >= EVERY_MS) refresh();
  show();
}

function say(words) {
  [byId("said").textContent, saidMs] = [words, Date.now()];
  show();
}

/** Resolves to the reason why it failed, or to nothing. */
async function post(path, body) {
  const headers = { "content-type": "application/json", "x-csrftoken": board.dataset.csrf };
  try {
    const answer = await fetch(path, { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!answer.ok) return (await answer.json()).detail;
  } catch {
    return "The server did not answer. Try again.";
  }
}

async function press(event) {
  const button = event.target.closest("button");
  if (!button) return;
  // The beds can also move between a finger's touch and its lift.
  if (event.defaultPrevented || (event.detail && button !== pressed)) {
    // The second half of a double tap must not hide that the first has worked.
    const ignored = since(acknowledgedMs) < SETTLE_MS ? `${acknowledged} Your second tap` : "This tap";
    if (event.detail === 1) say(`${ignored} did nothing, because the beds had just moved. Check the name first.`);
  } else if (button.matches(".acknowledge")) {
    const failure = await post(button.dataset.path, {});
    acknowledged = failure ? `Not acknowledged. ${failure}` : `Acknowledged: ${button.dataset.about}.`;
    acknowledgedMs = Date.now();
    say(acknowledged);
    askedMs = 0;
    tick();
  } else {
    // A draft is kept, but never for another sleeper.
    if (dialog.dataset.path !== button.dataset.path) byId("note-form").reset();
    dialog.dataset.path = button.dataset.path;
    [byId("note-about").textContent, byId("note-error").textContent] = [button.dataset.about, ""];
    dialog.showModal();
  }
}

async function saveNote(event) {
  event.preventDefault();
  const failure = await post(dialog.dataset.path, { text: byId("note-text").value });
  byId("note-error").textContent = failure ?? "";
  if (failure) return;
  event.target.reset();
  dialog.close();
  say(`The note on ${byId("note-about").textContent} is saved.`);
}

function unlock() {
  speaker.unlock();
  wakeLock.request();
}

guardTaps(board, SETTLE_MS);
board.addEventListener("pointerdown", ({ target }) => (pressed = target.closest("button")));
board.addEventListener("click", press);
byId("note-form").addEventListener("submit", saveNote);
byId("note-cancel").addEventListener("click", () => dialog.close());
byId("hush").addEventListener("click", () => (hushedMs = Date.now()));
for (const id of ["test", "mute"]) byId(id).addEventListener("click", () => (testedMs = Date.now()));
for (const type of ["click", "keydown"]) addEventListener(type, unlock);
new Worker("/static/board-clock.js").onmessage = tick;
setInterval(tick, 1000); // also if the worker could not be loaded
unlock(); // a kiosk's browser may need no tap
show();
