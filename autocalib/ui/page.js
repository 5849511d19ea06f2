// Shows the solver's status, and calls its services. All text goes in as text, never as markup.
"use strict";

const STATUS_PERIOD = 300, PICTURE_PERIOD = 200, PATIENCE = 8000, DOUBLE_TAP = 600; // ms
const CLEAR = "Make sure that nobody and nothing is within its reach.";
const QUESTIONS = {
  start: ["The robot will move", CLEAR, "Move the robot"],
  resume: ["The robot will move", `It goes on with the unfinished recording. ${CLEAR}`, "Move the robot"],
  verify: ["The robot will move", `It visits a few postures to test the calibration. ${CLEAR}`, "Move the robot"],
  apply: ["Apply the newest result?", "The robot will use it at once. Roll back undoes that.", "Apply it"],
  rollback: ["Roll back?", "The robot gets back what it had before the last Apply.", "Roll it back"],
};
const OFFER = ["Apply the watch's result?", ...QUESTIONS.apply.slice(1)];
const HEADLINES = {
  idle: "Ready", checking: "Checking", planning: "Planning", recording: "Recording", solving: "Solving",
  applying: "Applying", done: "Done", failed: "Failed", cancelled: "Stopped",
};
const LEVELS = [["OK", "pass"], ["Warn", "warn"], ["Fail", "fail"]];

const byId = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

let status = null; // null while the solver cannot be heard
let question = null; // {action, job}: what awaits a confirmation
let pending = null; // the call that is under way
let stops = 0;
const refreshes = { begun: 0, shown: 0 };

function element(name, className, ...children) {
  const made = Object.assign(document.createElement(name), { className });
  made.append(...children);
  return made;
}

function setText(id, text, className) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  if (className !== undefined) byId(id).className = className;
}

// Rebuilds a list only when it has changed, so that a finger on a link does not lose it.
function fill(id, items, build) {
  const list = byId(id), key = JSON.stringify(items);
  if (list.shownKey !== key) list.replaceChildren(...items.map(build));
  list.shownKey = key;
}

async function request(url, read, options = {}) {
  const abort = new AbortController(), timer = setTimeout(() => abort.abort(), PATIENCE);
  try {
    const response = await fetch(url, { ...options, signal: abort.signal }).catch(() => {
      throw new Error("The robot does not answer. Check the network, and that the ui node runs.");
    });
    if (!response.ok) throw new Error(await response.text());
    return await response[read]();
  } finally {
    clearTimeout(timer);
  }
}

function call(action) {
  return request(`call/${action}`, "json", { method: "POST" })
    .catch((error) => ({ success: false, message: error.message }));
}

function notify(text, className = "fail") {
  setText("notice", text, className);
  byId("notice").hidden = !text;
}

async function act(action) {
  const job = status?.job;
  notify("");
  pending = call(action);
  showButtons();
  const answer = await pending;
  pending = null;
  // A job that was accepted and then failed says so in the status.
  await refresh();
  if (!answer.success && !(status && status.job !== job && status.message === answer.message)) notify(answer.message);
}

async function stop() {
  const overtaken = pending, turn = ++stops;
  ask(null);
  notify("Sending Stop", "");
  let answer = await call("cancel");
  if (overtaken) { // a start that was still on its way may have arrived after the stop
    await overtaken;
    answer = await call("cancel");
  }
  if (turn !== stops) return;
  if (!answer.success) return notify(`Stop was not confirmed: use the emergency stop. ${answer.message}`);
  notify(answer.message, "");
  await sleep(2000);
  if (byId("notice").textContent === answer.message) notify("");
}

function ask(action) {
  const asked = (question = action && { action, job: status.job });
  byId("question").hidden = !action;
  document.querySelector("main").inert = Boolean(action);
  if (!action) return;
  const texts = action === "apply" && status.offer ? OFFER : QUESTIONS[action];
  ["question-title", "question-text", "confirm"].forEach((id, i) => setText(id, texts[i]));
  byId("confirm").disabled = true; // or the second half of a double tap could confirm
  setTimeout(() => { if (question === asked) byId("confirm").disabled = false; }, DOUBLE_TAP);
  byId("decline").focus();
}

function duration(seconds) {
  const whole = Math.max(1, Math.round(seconds));
  return whole < 90 ? `${whole} s` : `${Math.round(whole / 60)} min`;
}

// A result's id is its UTC time.
function when(id) {
  const parts = /^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)/.exec(id);
  if (!parts) return id;
  const [year, month, ...rest] = parts.slice(1).map(Number);
  return new Date(Date.UTC(year, month - 1, ...rest)).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
}

const reportOf = (past) => `report/${encodeURIComponent(past.id)}`;

function showButtons() {
  const idle = Boolean(status) && !status.busy && !pending;
  const allowed = !status ? {} : {
    start: true,
    check: true,
    verify: Boolean(status.applied) || status.history.some((past) => past.verdict !== "fail"),
    resume: status.can_resume,
    apply: Boolean(status.offer) || (["pass", "warn"].includes(status.verdict) && status.result !== status.applied),
    rollback: status.can_rollback,
  };
  for (const button of document.querySelectorAll("[data-action]")) {
    button.disabled = !(idle && allowed[button.dataset.action]);
    if (button.dataset.action === "resume") button.hidden = !allowed.resume;
  }
  byId("run-buttons").hidden = Boolean(status?.busy);
  if (question && (!idle || status.job !== question.job)) ask(null);
}

function showState() {
  const tone = { done: "pass", failed: "fail", cancelled: "warn" }[status.phase] ?? "";
  const headline = status.moving ? "The robot is moving" : HEADLINES[status.phase] ?? status.phase;
  const isDoubtful = status.phase === "done" && status.verdict === "warn" && status.message.includes("Verdict:");
  setText("headline", headline, status.moving || isDoubtful ? "warn" : tone);
  setText("message", status.message === `${headline}.` ? "" : status.message);
  byId("working").hidden = !status.busy;
  byId("progress").value = status.progress;
  setText("share", `${Math.round(100 * status.progress)} %`);
  setText("time-left", status.time_left === null ? "" : `about ${duration(status.time_left)} left`);
  fill("notes", status.notes, (note) => element("li", "", note));
}

function showResults() {
  const [newest] = status.history;
  byId("result").hidden = byId("past").hidden = !newest;
  if (!newest) return;
  setText("verdict", status.verdict, status.verdict);
  setText("result-note", `${when(newest.id)}, ${status.applied === status.result ? "in use" : "not applied"}`);
  byId("report").href = reportOf(newest);
  fill("reasons", status.reasons, (reason) => element("li", "", reason));
  fill("history", status.history.map((past) => ({ ...past, used: past.path === status.applied })), (past) => {
    const link = Object.assign(element("a", "", when(past.id)), { href: reportOf(past), target: "_blank" });
    return element("li", "", element("strong", past.verdict, past.verdict), link, past.used ? "in use" : "");
  });
}

function showWatch() {
  const watch = status?.watch;
  byId("watch").hidden = !watch;
  if (watch) setText("watch-message", watch.message, watch.level ? LEVELS[Math.min(watch.level, 2)][1] : "");
}

function checkRow(check) {
  const [word, tone] = LEVELS[Math.min(check.level, 2)];
  const finding = element("span", "dim", check.finding), cure = element("b", "cure", check.cure);
  return element("li", "", element("strong", tone, word), element("span", "", `${check.item}: `, finding, cure));
}

function showChecks() {
  const { checks } = status, passed = checks.filter((check) => !check.level);
  byId("unchecked").hidden = checks.length > 0;
  byId("passed").hidden = !passed.length;
  setText("passed-count", `${passed.length} of ${checks.length} checks passed`);
  fill("passed-checks", passed, checkRow);
  fill("problems", checks.filter((check) => check.level).sort((a, b) => b.level - a.level), checkRow);
}

async function refresh() {
  let trouble = "The solver is silent. Start the nodes, in the same ROS domain and namespace as this page.";
  const turn = ++refreshes.begun;
  const heard = await request("status", "json").catch((error) => { trouble = error.message; return null; });
  if (turn < refreshes.shown) return; // a later one has overtaken it
  refreshes.shown = turn;
  status = heard;
  if (status) {
    showState();
    showResults();
    showChecks();
    fill("cameras", status.cameras, (name) => {
      const picture = Object.assign(element("img", ""), { alt: name });
      return element("figure", "blank", picture, element("figcaption", "", name));
    });
  } else {
    setText("headline", "No connection", "fail");
    setText("message", `${trouble} Whether the robot moves is not known.`);
    byId("working").hidden = true;
  }
  showWatch();
  byId("state").classList.toggle("moving", Boolean(status?.moving));
  showButtons();
}

// One at a time: a browser has few connections to a server, and Stop must always find one free.
async function refreshPictures() {
  for (const picture of document.querySelectorAll("#cameras img")) {
    const blob = await request(`camera/${encodeURIComponent(picture.alt)}`, "blob").catch(() => null);
    if (blob?.size) {
      const old = picture.src;
      picture.src = URL.createObjectURL(blob);
      URL.revokeObjectURL(old);
    }
    picture.parentNode.classList.toggle("blank", !blob?.size);
  }
}

async function repeat(step, period) {
  for (;; await sleep(period)) {
    if (!document.hidden) await step().catch(console.error);
  }
}

for (const button of document.querySelectorAll("[data-action]")) {
  const { action } = button.dataset;
  button.onclick = () => (action in QUESTIONS ? ask(action) : act(action));
}
byId("decline").onclick = () => ask(null);
byId("confirm").onclick = () => {
  const { action } = question;
  ask(null);
  act(action);
};
byId("stop").onclick = stop;
document.onkeydown = (event) => { if (event.key === "Escape" && !event.repeat) stop(); };
repeat(refresh, STATUS_PERIOD);
repeat(refreshPictures, PICTURE_PERIOD);
