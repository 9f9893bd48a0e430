// Controls for someone half asleep: none takes a tap that was meant for another, and some need a slide.

// For this long after a control has gone or moved, a tap on its place was meant for it.
const SETTLE_MS = 700;
// Taps that follow one another this soon and this near are one press.
const BURST_MS = 600;
const BURST_PX = 80;
const LAST_PRESS = "somno.press";
// Of the way that the knob can go.
const FAR_ENOUGH = 0.85;
const CONTROLS = "button, a.button";

const nameOf = (control) => control.id || control.textContent;

/** Swallows a tap on a control in `root` if it repeats the last press, or if another control was there just now. */
export function guardTaps(root, settleMs = SETTLE_MS) {
  let [places, earlier] = [[], []];
  let tap = null;
  let isStray = false;

  function look() {
    const goneMs = Date.now();
    earlier = [...earlier.filter((each) => goneMs - each.goneMs < settleMs), ...places.map((each) => ({ ...each, goneMs }))];
    places = [...root.querySelectorAll(CONTROLS)].map((control) => {
      const { left, top, width, height } = control.getBoundingClientRect();
      return { name: nameOf(control), left: left + scrollX, top: top + scrollY, width, height };
    });
  }

  function down({ target, pageX, pageY, clientX, clientY }) {
    tap = { x: clientX, y: clientY, ms: Date.now() };
    const [control, last] = [target.closest(CONTROLS), lastPress()];
    const isRepeat = last && Math.abs(tap.ms - last.ms) < BURST_MS && Math.hypot(tap.x - last.x, tap.y - last.y) < BURST_PX;
    if (isRepeat) notePress(tap);
    const wasHere = ({ name, left, top, width, height, goneMs }) =>
      name !== nameOf(control) && Math.abs(tap.ms - goneMs) < settleMs &&
      left < pageX && pageX < left + width && top < pageY && pageY < top + height;
    isStray = control && (isRepeat || earlier.some(wasHere));
  }

  function click(event) {
    if (!event.detail) return; // a key, a screen reader or a slide
    if (isStray) event.preventDefault();
    else if (event.target.closest(CONTROLS)) notePress({ ...tap, ms: Date.now() });
  }

  look();
  // What changes outside `root`, such as a banner, moves its controls too.
  addEventListener("resize", look);
  new MutationObserver(look).observe(document.body, { subtree: true, childList: true, attributeFilter: ["hidden", "open"] });
  root.addEventListener("input", () => notePress(null));
  root.addEventListener("pointerdown", down, true);
  root.addEventListener("click", click, true);
}

// In the tab's storage too, since the second tap may land on the next page.
let press = null;

function notePress(tap) {
  press = tap;
  try {
    sessionStorage.setItem(LAST_PRESS, JSON.stringify(tap));
  } catch {
    // Storage can be switched off.
  }
}

function lastPress() {
  try {
    return press ?? JSON.parse(sessionStorage.getItem(LAST_PRESS));
  } catch {
    return null;
  }
}

/** Makes each `.slide` button in `root` answer only to a slide from its left end to its right, or to a key. */
export function slideToPress(root) {
  let held = null;

  function share({ clientX }) {
    const { width, height } = held.button.getBoundingClientRect();
    return Math.min(1, Math.max(0, (clientX - held.fromX) / (width - 2 * height)));
  }

  function down(event) {
    const button = event.target.closest(".slide");
    const box = button?.getBoundingClientRect();
    if (!event.isPrimary || !button || event.clientX > box.left + box.width / 3) return;
    held = { button, fromX: event.clientX, pointerId: event.pointerId };
    button.setPointerCapture(event.pointerId);
  }

  function move(event) {
    if (held?.pointerId === event.pointerId) held.button.style.setProperty("--slid", share(event));
  }

  function up(event) {
    if (held?.pointerId !== event.pointerId) return;
    const [{ button }, isDone] = [held, event.type === "pointerup" && share(event) >= FAR_ENOUGH];
    held = null;
    button.style.removeProperty("--slid");
    if (isDone && button.offsetParent) button.click();
  }

  root.classList.add("sliding");
  root.addEventListener("pointerdown", down);
  root.addEventListener("pointermove", move);
  root.addEventListener("pointerup", up);
  root.addEventListener("pointercancel", up);
  root.addEventListener("click", (event) => event.detail && event.target.closest(".slide") && event.preventDefault(), true);
}
