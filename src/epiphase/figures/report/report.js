"use strict";
// The interactive phase diagram. All text goes in through textContent, so none of it is markup.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const DIAGRAM = { left: 78, top: 8, width: 472, height: 380 };
const PLOT = { left: 72, top: 8, width: 338, height: 162 };
const SERIES_LOOKS = [["#0b4f8a", ""], ["#d55e00", "7 3"], ["#009e73", "2 3"], ["#cc79a7", "9 3 2 3"]];
const LONGEST_TICK = 10;
const START_NOTES = {
  moved: "moved off an unstable face or symmetry",
  misleading: "on an unstable face or symmetry",
};

let diagram, cursor, selection, current;

function draw(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function write(parent, tag, text) {
  const node = document.createElement(tag);
  node.textContent = text;
  return parent.appendChild(node);
}

const across = (area, share) => area.left + share * area.width;
const up = (area, share, downwards) => area.top + (downwards ? share : 1 - share) * area.height;
const shorten = (text) => (text.length > LONGEST_TICK ? text.slice(0, LONGEST_TICK - 1) + "…" : text);
const word = (name, run) => data.words[name]?.[diagram.runs[name][run]];

function lookOf(series) {
  const [stroke, dashes] = SERIES_LOOKS[series];
  return { class: "series", stroke, "stroke-dasharray": dashes };
}

function drawAxes(svg, area, x, y) {
  const bottom = area.top + area.height;
  draw(svg, "rect", { class: "frame", x: area.left, y: area.top, width: area.width, height: area.height });
  for (const [share, text] of x.ticks) {
    const at = across(area, share);
    draw(svg, "path", { class: "tick", d: `M${at},${bottom}v4` });
    draw(svg, "text", { x: at, y: bottom + 17, "text-anchor": "middle" }, shorten(text));
  }
  for (const [share, text] of y.ticks) {
    const at = up(area, share, y.downwards);
    draw(svg, "path", { class: "tick", d: `M${area.left},${at}h-4` });
    draw(svg, "text", { x: area.left - 7, y: at + 4, "text-anchor": "end" }, shorten(text));
  }
  draw(svg, "text", { x: across(area, 0.5), y: bottom + 38, "text-anchor": "middle" }, x.label);
  const turned = `translate(6,${up(area, 0.5)}) rotate(-90)`;
  draw(svg, "text", { transform: turned, "text-anchor": "middle" }, y.label);
}

function boxOf(run) {
  const [left, low, right, high] = diagram.boxes[run];
  const ends = [low, high].map((share) => up(DIAGRAM, share, diagram.y.downwards));
  const margin = data.points ? 4 : 0;
  return {
    x: across(DIAGRAM, left) - margin,
    y: Math.min(...ends) - margin,
    width: (right - left) * DIAGRAM.width + 2 * margin,
    height: Math.abs(ends[1] - ends[0]) + 2 * margin,
  };
}

function centreOf(run) {
  const box = boxOf(run);
  return [box.x + box.width / 2, box.y + box.height / 2];
}

function drawRuns(svg) {
  const crosses = { differs: "", contradiction: "" };
  const suspects = [];
  diagram.boxes.forEach((_, run) => {
    const look = { class: "run", "data-run": run, fill: data.colours[diagram.runs.outcome[run]] };
    const [x, y] = centreOf(run);
    const box = boxOf(run);
    if (data.points) draw(svg, "circle", { ...look, cx: x, cy: y, r: 3.5 });
    else draw(svg, "rect", { ...look, ...box });
    const arm = Math.min(5, box.width / 4, box.height / 4);
    const cross = `M${x - arm},${y - arm}l${2 * arm},${2 * arm}m0,${-2 * arm}l${-2 * arm},${2 * arm}`;
    if (word("verdict", run).startsWith("differs")) crosses.differs += cross;
    if (word("verdict", run).startsWith("contradicts")) crosses.contradiction += cross;
    if (word("verdict", run) === "R0 suspect") suspects.push([x, y, Math.max(3 * arm, 8)]);
  });
  for (const [kind, d] of Object.entries(crosses)) draw(svg, "path", { class: `mark ${kind}`, d });
  for (const [x, y, size] of suspects) draw(svg, "text", { class: "suspect", x, y }, "?").style.fontSize = `${size}px`;
}

function showDiagram(index) {
  diagram = data.diagrams[index];
  const svg = byId("diagram");
  svg.replaceChildren();
  drawRuns(svg);
  const place = ([x, y]) => `${across(DIAGRAM, x)},${up(DIAGRAM, y, diagram.y.downwards)}`;
  const d = diagram.threshold.map((piece) => "M" + piece.map(place).join("L")).join("");
  draw(svg, "path", { class: "threshold", d });
  drawAxes(svg, DIAGRAM, diagram.x, diagram.y);
  selection = draw(svg, "rect", { class: "cursor selected" });
  cursor = draw(svg, "rect", { class: "cursor" });
  byId("legend").replaceChildren();
  for (const code of [...new Set(diagram.runs.outcome)].sort((a, b) => a - b)) {
    const entry = write(byId("legend"), "span", "");
    Object.assign(write(entry, "span", ""), { className: "swatch" }).style.background = data.colours[code];
    entry.append(data.words.outcome[code]);
  }
  const unexpected = disagreements(diagram);
  const middle = unexpected[Math.floor(unexpected.length / 2)];
  select(middle ?? nearest([across(DIAGRAM, 0.6), up(DIAGRAM, 0.5)], () => true));
}

function disagreements({ runs }) {
  return [...runs.verdict.keys()].filter((run) => /^(differs|contradicts)/.test(data.words.verdict[runs.verdict[run]]));
}

function nearest([x, y], allowed) {
  let best, least = Infinity;
  diagram.boxes.forEach((_, run) => {
    const [dx, dy] = centreOf(run).map((at, side) => at - [x, y][side]);
    const distance = Math.hypot(dx, dy);
    if (distance < least && allowed(dx, dy)) [best, least] = [run, distance];
  });
  return best;
}

function settingsOf(run) {
  return diagram.settings.map(({ name, values, stride }) => [name, values[Math.floor(run / stride) % values.length]]);
}

function frameRun(rectangle, run) {
  for (const [name, value] of Object.entries(boxOf(run))) rectangle.setAttribute(name, value);
}

function point(run) {
  current = run;
  frameRun(cursor, run);
  const { runs } = diagram;
  const failed = word("failed_hypothesis", run);
  const theorem = { none: "applies", "no theorem": "the model states none" }[failed];
  const solved = word("outcome", run) !== "pending";
  const note = (name) => (word(name, run) === "none" ? "" : word(name, run));
  const results = [
    ["R₀", runs.R0[run]],
    ["note on R₀", note("R0_note")],
    ["observed", word("outcome", run) + (runs.multistable[run] ? " (multistable point)" : "")],
    ["evidence", word("reason", run)],
    ["note on start", START_NOTES[note("start_note")]],
    ["prevalence", runs.prevalence[run]],
    ["infected share", runs.infected_share?.[run]],
    ["period", runs.period[run]],
    ["R₀ predicts", word("predicted", run)],
    ["theorem", theorem ?? (failed && `does not apply (fails: ${failed})`)],
    ["verdict", word("verdict", run)],
  ];
  const rows = [...settingsOf(run), ...(solved ? results : [["observed", "pending"]])];
  byId("details").replaceChildren();
  for (const [name, value] of rows.filter(([, value]) => value)) {
    write(byId("details"), "dt", name);
    write(byId("details"), "dd", value);
  }
}

function decode({ low, high, levels }, run) {
  const bytes = atob(levels);
  return data.times.map((_, step) => {
    const at = 2 * (run * data.times.length + step);
    const level = bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1);
    return level > data.levels ? NaN : low[run] + ((high[run] - low[run]) * level) / data.levels;
  });
}

function roundTicks(low, high) {
  const rough = (high - low) / 5;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high && ticks.length < 8; count++) {
    const value = Number((count * step).toPrecision(6));
    const extreme = value !== 0 && (step < 1e-4 || step >= 1e6);
    ticks.push([(value - low) / (high - low), extreme ? value.toExponential() : String(value)]);
  }
  return ticks;
}

function select(run) {
  point(run);
  frameRun(selection, run);
  const svg = byId("trajectory");
  svg.replaceChildren();
  if (!data.series.length) {
    byId("chosen").textContent = "This study stores no trajectories.";
    return;
  }
  byId("chosen").textContent = "Trajectory at " + settingsOf(run).map((pair) => pair.join(" = ")).join(", ");
  const low = Math.min(...diagram.trajectories.map((series) => series.low[run]));
  const high = 1.05 * Math.max(...diagram.trajectories.map((series) => series.high[run])) || 1;
  const [first, last] = [data.times[0], data.times.at(-1)];
  diagram.trajectories.forEach((series, index) => {
    const points = decode(series, run)
      .map((value, step) => [(data.times[step] - first) / (last - first), (value - low) / (high - low)])
      .filter(([, share]) => !Number.isNaN(share))
      .map(([x, y]) => `${across(PLOT, x)},${up(PLOT, y)}`);
    draw(svg, "polyline", { ...lookOf(index), points: points.join(" ") });
  });
  const time = { label: data.timeLabel, ticks: roundTicks(first, last) };
  drawAxes(svg, PLOT, time, { label: data.valueLabel, ticks: roundTicks(low, high) });
}

function onRun(act) {
  return (event) => "run" in event.target.dataset && act(Number(event.target.dataset.run));
}

function onKey(event) {
  const ahead = {
    ArrowRight: (dx, dy) => dx > Math.abs(dy),
    ArrowLeft: (dx, dy) => -dx > Math.abs(dy),
    ArrowUp: (dx, dy) => -dy > Math.abs(dx),
    ArrowDown: (dx, dy) => dy > Math.abs(dx),
  }[event.key];
  if (event.key === "Enter") select(current);
  if (!ahead) return;
  event.preventDefault();
  point(nearest(centreOf(current), ahead) ?? current);
}

data.series.forEach((name, index) => {
  const entry = write(byId("series"), "span", "");
  draw(draw(entry, "svg", { viewBox: "0 0 24 8" }), "path", { ...lookOf(index), d: "M0,3h24" });
  entry.append(name);
});
byId("series").hidden = data.series.length < 2;
for (const { title } of data.diagrams) write(byId("slice"), "option", title);
byId("choice").hidden = data.diagrams.length < 2;
byId("slice").addEventListener("change", (event) => showDiagram(event.target.selectedIndex));
byId("diagram").addEventListener("pointerover", onRun(point));
byId("diagram").addEventListener("click", onRun(select));
byId("diagram").addEventListener("keydown", onKey);
// The page opens on the diagram that departs most from R0.
const departures = data.diagrams.map((each) => disagreements(each).length);
byId("slice").selectedIndex = departures.indexOf(Math.max(...departures));
showDiagram(byId("slice").selectedIndex);
