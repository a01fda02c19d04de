// Ties the keys and buttons to the rest. Names reach the page only as text, never as markup.
const byId = (id) => document.getElementById(id);
const night = JSON.parse(byId("night").textContent);
const n = night.model.length;
const signal = byId("signal") && JSON.parse(byId("signal").textContent);
const trace = signal && new Trace(byId("trace"), signal, byId("codes").textContent, n);
const corrections = new Corrections(night, () => showCorrections());
const zoom = new Zoom(document.querySelector("figure"), night, (picked) => reveal(picked));
const nameOf = (stage) => night.classes[stage]?.name ?? "unscored";
let epoch = 0;
let hasJustScored = false;

function go(to) {
  hasJustScored = false;
  epoch = Math.min(Math.max(Math.round(to) || 0, 0), n - 1);
  zoom.follow(epoch);
  trace?.draw(epoch);
  describeEpoch();
  try {
    sessionStorage.setItem(corrections.key, epoch);
  } catch {
    // Without storage, a reload opens at the beginning.
  }
}

function reveal(to) {
  go(to);
  byId("viewer").scrollIntoView({ block: "nearest" });
}

function describeEpoch() {
  const number = night.nights.findIndex(({ first, stop }) => first <= epoch && epoch < stop) + 1;
  const which = night.nights.length > 1 && number ? `, night ${number}` : "";
  byId("epoch").value = epoch + 1;
  byId("time").textContent = clock(night, 30 * epoch) + which;
  byId("stage").textContent = nameOf(corrections.stageOf(epoch));
  const faults = night.faults.filter(([bit]) => night.flags[epoch] & bit).map(([, text]) => text);
  byId("remarks").textContent = [
    corrections.stages.has(epoch) && "scored by you",
    `automatic: ${nameOf(night.model[epoch])}`,
    night.scoring && `scorer: ${nameOf(night.scoring[epoch])}`,
    night.doubtful.includes(epoch) && "doubtful",
    ...faults,
  ]
    .filter(Boolean)
    .join(" · ");
  for (const button of document.querySelectorAll("[data-stage]")) {
    const stage = Number(button.dataset.stage);
    button.setAttribute("aria-pressed", stage === corrections.stageOf(epoch));
    if (stage < 0) continue;
    const percent = night.readable[epoch] ? night.percents[epoch][stage] : null;
    button.querySelector("output").textContent = percent === null ? "–" : `${percent}%`;
    button.querySelector("i").style.width = `${percent ?? 0}%`;
  }
}

function showCorrections() {
  const own = [...corrections.stages];
  const changed = own.filter(([at, stage]) => stage !== night[corrections.base][at]);
  const box = ([at, stage]) =>
    stage < 0
      ? `M${at} 0h1v${night.classes.length}h-1z`
      : `M${at} ${night.classes[stage].row + 0.2}h1v0.6h-1z`;
  for (const path of document.querySelectorAll("[data-corrections]")) {
    path.setAttribute("d", path.dataset.corrections === corrections.base ? own.map(box).join("") : "");
  }
  const kept = corrections.isSafe
    ? "This browser remembers them; download them to keep them."
    : "This browser cannot remember them: download them before you leave.";
  const keys = night.classes.flatMap((stage) => stage.keys[0]?.toUpperCase() ?? []).join(", ");
  byId("progress").textContent = own.length
    ? `Epochs that you scored: ${own.length}, of which changed: ${changed.length}. ${kept}`
    : `To score this epoch, press one of ${keys}, or a stage’s button.`;
  byId("stale").hidden = !changed.length;
  byId("undo").disabled = !corrections.log.length;
  byId("discard").disabled = !own.length;
  if (night.scoring) byId("base").value = corrections.base;
  describeEpoch();
}

function score(stage) {
  corrections.set(epoch, stage);
  go(epoch + 1);
  hasJustScored = true;
}

// The next doubtful epoch that the reviewer has not scored, going round at the ends.
function toDoubtful(direction) {
  const open = night.doubtful.filter((at) => !corrections.stages.has(at));
  if (direction < 0) open.reverse();
  // Scoring steps on, and may have landed on one.
  const isFresh = direction > 0 && hasJustScored;
  const to = open.find((at) => (at - epoch) * direction > 0 || (isFresh && at === epoch)) ?? open[0];
  if (to === undefined) byId("progress").textContent = "No doubtful epoch is left.";
  else go(to);
}

function amplify(factor) {
  if (trace) trace.gain = Math.min(Math.max(trace.gain * factor, 1 / 16), 16);
  go(epoch);
}

const actions = {
  previous: () => go(epoch - 1),
  next: () => go(epoch + 1),
  back: () => go(epoch - 10),
  forward: () => go(epoch + 10),
  doubtful: () => toDoubtful(1),
  earlier: () => toDoubtful(-1),
  restore: () => corrections.stages.has(epoch) && corrections.set(epoch, null),
  undo: () => go(corrections.undo() ?? epoch),
  discard: () => corrections.set(null, null),
  download: () => corrections.download(byId("only-own").checked),
  closer: () => zoom.by(2),
  wider: () => zoom.by(1 / 2),
  whole: () => zoom.show(0, n),
  taller: () => amplify(Math.SQRT2),
  flatter: () => amplify(Math.SQRT1_2),
};
const plainKeys = {
  arrowleft: "previous",
  arrowright: "next",
  d: "doubtful",
  backspace: "restore",
  z: "undo",
  s: "download",
  "+": "closer",
  "=": "closer",
  "-": "wider",
  a: "whole",
  g: "taller",
};
const shiftedKeys = { arrowleft: "back", arrowright: "forward", d: "earlier", g: "flatter" };

function act(action, stage) {
  if (action) actions[action]();
  else score(stage);
}

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const isTyping = event.target.matches("input[type=number], select");
  const isSliding = event.target === zoom.slider && key.startsWith("arrow");
  const isBrowsers = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z");
  if (isTyping || isSliding || isBrowsers) return;
  const action = (event.shiftKey && shiftedKeys[key]) || plainKeys[key];
  const stage = night.classes.findIndex(({ keys }) => [...keys].includes(key));
  if (!action && stage < 0 && key !== "u") return;
  event.preventDefault();
  act(action, stage);
  byId("viewer").scrollIntoView({ block: "nearest" });
});

addEventListener("click", ({ target }) => {
  const { action, stage, epoch: at, stop } = target.closest("button")?.dataset ?? {};
  if (action || stage) act(action, Number(stage));
  if (stop) zoom.show(Number(at), stop - at);
  if (at) reveal(Number(at));
});

byId("epoch").onchange = ({ target }) => {
  go(target.valueAsNumber - 1);
  target.blur();
};
if (night.scoring) {
  byId("base").onchange = ({ target }) => {
    corrections.startFrom(target.value);
    target.blur();
  };
}
addEventListener("resize", () => trace?.draw(epoch));

// The epoch in the address, or else the last one seen, or else the first that has a signal.
function firstEpoch() {
  const linked = /^#epoch=(\d+)$/.exec(location.hash);
  if (linked) return linked[1] - 1;
  const first = signal?.kept[0]?.[0] ?? 0;
  try {
    return Number(sessionStorage.getItem(corrections.key) ?? first);
  } catch {
    return first;
  }
}
addEventListener("hashchange", () => reveal(firstEpoch()));

for (const part of document.querySelectorAll(".live")) part.hidden = false;
if (signal) {
  const missing = trace.places.filter((place) => place < 0).length;
  byId("shown").textContent = [
    `Negative is up. The signal is drawn at ${Math.round(signal.samples / 30)} Hz.`,
    signal.left_out ? `Channels that did not fit into the page: ${signal.left_out}.` : "",
    missing ? `Epochs that did not fit, wake before any other: ${missing}.` : "",
  ].join(" ");
}
zoom.show(0, n);
go(firstEpoch());
showCorrections();
