"use strict";
// Whatever comes from the robot is set as textContent, never as markup.

const ACTIONS = ["solve", "undo", "reset", "next_placement", "keep_since_move"];
const VERDICTS = { good: "Good: within tolerance", weak: "Weak: doubt this answer", failed: "Failed: no answer" };
const SOLVER = { awaited: "Waiting for the solver…", gone: "The solver has stopped. Look at the terminal." };
const TUNES = {  // hertz
  step: [880], ready: [660, 880], good: [523, 659, 784, 1047], weak: [523, 523, 523],
  failed: [392, 311, 233], lost: [311, 233],
};

const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const client = Math.random().toString(36).slice(2);
const pressed = new Set();
let now = { state: "waiting", message: "Connecting…" };
let audio, replyTimer;

function write(id, text = "") {
  if ($(id).textContent !== text) $(id).textContent = text;  // keeps a selection
}

function play(tune) {
  if (!audio) return;
  TUNES[tune].forEach((hertz, index) => {
    const tone = new OscillatorNode(audio, { frequency: hertz, type: "triangle" });
    const volume = new GainNode(audio), start = audio.currentTime + 0.17 * index;
    volume.gain.setValueAtTime(0.8, start);
    volume.gain.exponentialRampToValueAtTime(0.02, start + 0.16);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.16);
  });
}

async function keepAwake() {
  try {
    if (!document.hidden) await navigator.wakeLock.request("screen");
  } catch {
    $("awake").hidden = false;
  }
}

// Browsers allow sound only after a tap, and again need one after a call or a locked screen.
function enableSound() {
  if (!audio) {
    if (navigator.audioSession) navigator.audioSession.type = "playback";  // despite a mute switch
    audio = new AudioContext();
    audio.onstatechange = () => { $("sound").hidden = audio.state === "running"; };
    play("step");
    keepAwake();
  }
  audio.resume().then(audio.onstatechange);
}

function show(next) {
  const answeredAgain = next.state in VERDICTS && next.summary !== now.summary;
  if (next.state in TUNES && (next.state !== now.state || answeredAgain)) play(next.state);
  else if (next.step > now.step) play("step");
  now = next;
  document.body.dataset.state = now.state;
  write("instruction", now.message);
  write("status", now.status);
  write("camera", now.camera);
  write("verdict", VERDICTS[now.state] ?? "The last solve");
  write("summary", now.summary);
  $("progress").value = now.progress ?? 0;
  $("view").classList.toggle("stale", !now.live);
  $("result").hidden = !now.summary || now.state === "solving";
  $("report").hidden = !now.report;
  for (const action of ACTIONS) {
    $(action).disabled = now.solver !== "there" || now.state === "solving" || pressed.has(action);
  }
  for (const button of document.querySelectorAll(".asked")) button.hidden = button.id !== now.service;
}

// A phone that has left the Wi-Fi gets no error, only silence.
async function ask(path, read) {
  const abort = new AbortController(), timer = setTimeout(() => abort.abort(), 4000);
  try {
    return await read(await fetch(path, { signal: abort.signal }));
  } finally {
    clearTimeout(timer);
  }
}

async function readState(response) {
  if (!response.ok) return { state: "lost", message: await response.text() };
  const state = await response.json();
  if (state.solver === "there") return state;
  return { ...state, state: state.solver === "gone" ? "lost" : "waiting", message: SOLVER[state.solver], status: "" };
}

async function followState() {
  for (let failures = 0; ; await sleep(250)) {
    if (document.hidden) continue;
    try {
      show(await ask(`state?client=${client}`, readState));
      failures = 0;
    } catch (error) {
      if (++failures > 1 || error.name === "AbortError") {
        show({ state: "lost", message: "No connection to the robot. Trying again…", summary: now.summary });
      }
    }
  }
}

async function followPictures() {
  let shown = "0";
  async function readPicture(response) {
    if (!response.ok) throw new Error(response.statusText);
    if (response.status === 204) return;
    const old = $("picture").src;
    $("picture").src = URL.createObjectURL(await response.blob());
    shown = response.headers.get("Picture-Number");
    await $("picture").decode().finally(() => URL.revokeObjectURL(old));
  }
  for (;;) {
    if (document.hidden) await sleep(250);
    else await ask(`picture?client=${client}&shown=${shown}`, readPicture).catch(() => sleep(500));
  }
}

async function press(action) {
  if (action === "reset" && !confirm("Set aside all that was collected, and start again?")) return;
  clearTimeout(replyTimer);
  write("reply");
  pressed.add(action);
  show(now);
  let text = "No reply came. Check whether it was done.";
  try {
    // With no referrer at all, some browsers also withhold the origin. This sends no path.
    const response = await fetch(action, { method: "POST", referrerPolicy: "strict-origin" });
    const reply = await response.json();
    text = action === "solve" && reply.success ? "" : reply.message.split("\n")[0];
  } catch {
    // the text above stands
  }
  pressed.delete(action);
  write("reply", text);
  replyTimer = setTimeout(() => write("reply"), 10000);
}

for (const action of ACTIONS) $(action).addEventListener("click", () => press(action));
document.addEventListener("click", enableSound);
document.addEventListener("visibilitychange", () => audio && keepAwake());
followState();
followPictures();
