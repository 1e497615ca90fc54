"use strict";
const byId = (id) => document.getElementById(id);
const steps = [...byId("steps").children];
const marks = [...document.querySelectorAll("[data-rounds]")].map((element) => {
  const [first, last] = element.dataset.rounds.split(" ").map(Number);
  return { element, first, last };
});
const [slider, current, tip] = ["slider", "current", "tip"].map(byId);
const overview = current.textContent;
let shown = -1; // all rounds
let timer = null;

function show(number) {
  shown = slider.value = Math.max(-1, Math.min(number, steps.length - 1));
  const step = steps[shown];
  current.textContent = step ? step.textContent : overview;
  const [from, to] = step ? [+step.dataset.first, +step.dataset.last] : [0, Infinity];
  for (const { element, first, last } of marks) {
    element.classList.toggle("earlier", last < from);
    element.classList.toggle("later", first > to);
  }
}

function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

function go(number) {
  pause();
  show(number);
}

function play() {
  if (shown === steps.length - 1) show(-1);
  const interval = Math.max(40, Math.min(600, 15000 / steps.length));
  timer = setInterval(() => (shown < steps.length - 1 ? show(shown + 1) : pause()), interval);
  byId("play").textContent = "Pause";
}

byId("back").onclick = () => go(shown - 1);
byId("next").onclick = () => go(shown + 1);
byId("all").onclick = () => go(-1);
byId("play").onclick = () => (timer === null ? play() : pause());
slider.oninput = () => go(+slider.value);
document.onkeydown = (event) => {
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (move && event.target !== slider && !event.altKey) go(shown + move);
};

// A browser is slow to show the titles, which stay only where scripts do not run.
for (const title of document.querySelectorAll("svg title")) {
  title.parentNode.dataset.tip = title.textContent;
  title.remove();
}
document.onpointermove = (event) => {
  tip.textContent = event.target.dataset?.tip ?? "";
  tip.hidden = !tip.textContent;
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
};
show(-1);
