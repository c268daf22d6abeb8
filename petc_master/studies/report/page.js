// Draws the page's plots, fits each to what is in view, and lets the keys' buttons hide lines.
"use strict";

const MOST_WITH_DETAIL = 10;
const PAUSE_MS = 800;
const keys = new Map();
let plots = [];

function isShown(renderer, who) {
  const key = keys.get(renderer.name);
  if (who < 0 || !key) return true;
  return key.shown[who] && (key.count <= MOST_WITH_DETAIL || !renderer.tags.includes("detail"));
}

// The least and the greatest value between two times, with the lines that cross either edge.
function extent(plot) {
  const { start, end } = plot.x_range;
  let low = Infinity, high = -Infinity;
  const take = (value) => {
    if (value < low) low = value;
    if (value > high) high = value;
  };
  for (const renderer of plot.renderers) {
    const { x, y, who } = renderer.data_source.data;
    for (let row = 0; y && row < who.length; row++) {
      if (!isShown(renderer, who[row])) continue;
      if (typeof y[row] === "number") {
        if (!x || (start <= x[row] && x[row] <= end)) take(y[row]);
        continue;
      }
      const times = x[row];
      const isOut = (value, k) => isNaN(value) || times[k + 1] < start || times[k - 1] > end;
      const seen = Array.from(y[row]).filter((value, k) => !isOut(value, k));
      // A rise from 0 would stretch a log scale over decades that say nothing.
      const rise = plot.tags.includes("log") && isNaN(y[row][0]) ? Math.floor(seen.length / 20) : 0;
      seen.forEach((value, k) => take(k < rise ? Math.max(value, seen[rise]) : value));
    }
  }
  return [low, high];
}

// Bokeh spaces them evenly within two decades, which leaves the lower half of the axis bare.
function logTicks(low, high) {
  const decades = Math.log10(high / low), stride = Math.ceil(decades / 6), ticks = [];
  const steps = decades > 3 ? [1] : decades > 0.8 ? [1, 2, 5] : [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power++) {
    if (power % stride === 0) ticks.push(...steps.map((step) => Number(`${step}e${power}`)));
  }
  return ticks.filter((tick) => low <= tick && tick <= high);
}

function fit(plot) {
  let [low, high] = extent(plot);
  if (!plot.tags.includes("fitted") || !(low <= high)) return;
  if (plot.tags.includes("log")) {
    low = Math.max(low, high * 1e-18);
    const margin = Math.max((high / low) ** 0.05, 1.2);
    [low, high] = [low / margin, high * margin];
    plot.left[0].ticker.ticks = logTicks(low, high);
  } else {
    const margin = 0.06 * (high - low || Math.abs(high) || 1);
    [low, high] = [low - margin, high + margin];
  }
  plot.y_range.setv({ start: low, end: high, reset_start: low, reset_end: high });
}

// Plots off the screen are drawn last, one at a time, once the reader has paused.
const offScreen = new Set();
let catchingUp;
function catchUp() {
  const plot = plots.find((each) => each.hold_render);
  if (!plot) return;
  release(plot);
  catchingUp = setTimeout(catchUp, PAUSE_MS / 4);
}

function release(plot) {
  fit(plot);
  plot.hold_render = false;
}

let isFitDue = false;
function fitSoon() {
  offScreen.forEach((plot) => (plot.hold_render = true));
  clearTimeout(catchingUp);
  catchingUp = setTimeout(catchUp, PAUSE_MS);
  if (isFitDue) return;
  isFitDue = true;
  requestAnimationFrame(() => {
    isFitDue = false;
    plots.filter((plot) => !plot.hold_render).forEach(fit);
  });
}

function show(key, wanted) {
  key.shown = key.buttons.map((_, who) => wanted(who));
  key.count = key.shown.filter(Boolean).length;
  key.buttons.forEach((button, who) => button.setAttribute("aria-pressed", key.shown[who]));
  for (const renderer of key.renderers) {
    const owners = renderer.data_source.data.who;
    renderer.view.filter.booleans = Array.from(owners, (who) => isShown(renderer, who));
  }
  fitSoon();
}

function connectKey(element) {
  const buttons = [...element.querySelectorAll("button[aria-pressed]")];
  const names = buttons.map((button) => button.textContent);
  const renderers = plots.flatMap((plot) => plot.renderers).filter((each) => each.name === element.id);
  const key = { buttons, renderers };
  keys.set(element.id, key);
  for (const { data_source: { data } } of renderers) {
    data.name ??= Array.from(data.who, (who) => names[who] ?? "");
  }
  buttons.forEach((button, clicked) => {
    button.onclick = () => show(key, (who) => key.shown[who] !== (who === clicked));
    button.ondblclick = () => show(key, (who) => who === clicked);
  });
  const search = element.querySelector("input");
  if (search) {
    search.oninput = () => {
      const words = search.value.split(/[\s,]+/).filter(Boolean);
      const matches = (name, word) => (names.includes(word) ? name === word : name.includes(word));
      show(key, (who) => !words.length || words.some((word) => matches(names[who], word)));
    };
  }
  element.querySelector(".all").onclick = () => {
    if (search) search.value = "";
    show(key, () => true);
  };
  show(key, () => true);
}

function connectPlot(plot, element) {
  const range = plot.x_range, whole = { start: range.start, end: range.end };
  range.change.connect(fitSoon);
  element.ondblclick = () => range.setv(whole);
  new IntersectionObserver((entries) => {
    if (!entries.at(-1).isIntersecting) return void offScreen.add(plot);
    offScreen.delete(plot);
    if (plot.hold_render) release(plot);
  }, { rootMargin: "100px" }).observe(element);
}

// In a notebook's frame, a link to "#section" would load the notebook's own address.
function connectLink(link) {
  link.onclick = (click) => {
    if (location.href !== "about:srcdoc") return;
    click.preventDefault();
    document.getElementById(link.getAttribute("href").slice(1)).scrollIntoView();
  };
}

async function main() {
  document.querySelectorAll("nav a").forEach(connectLink);
  const { document: content, places } = JSON.parse(document.getElementById("plots").textContent);
  const item = { docid: "page", roots: places, root_ids: Object.keys(places) };
  const [views] = await Bokeh.embed.embed_items({ page: content }, [item]);
  plots = Bokeh.documents[0].roots();
  document.querySelectorAll(".key").forEach(connectKey);
  plots.forEach(fit);
  plots.forEach((plot) => connectPlot(plot, document.getElementById(places[plot.id])));
  await Promise.all(views.roots.map((view) => view.ready));
  document.body.dataset.drawn = "true";
}

main();
