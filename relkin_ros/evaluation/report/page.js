"use strict";

const element = (id) => document.getElementById(id);
const run = JSON.parse(element("data").textContent);

const STATUS_COLOURS = ["#009e73", "#e69f00", "#bbbbbb", "#c0392b"];
const FRAME_COLOURS = { imu: "#0072b2", free: "#b8dcf2" };
const LINE_COLOURS = ["#0072b2", "#d55e00", "#009e73"];
const ROBOT_COLOURS = [...LINE_COLOURS, "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31", "#555555", "#9aad1f"];
// Columns of a robot's state.
const POSITION = 0, VELOCITY = 3, TRUTH = 6, STD = 9, STATUS = 10, YAW = 11, TRUE_YAW = 12;
const TRAIL_SECONDS = 3;
const MAX_LABELS = 30;
const MAX_NOTICES = 40;
const FIT_TITLES = {
  odometry_residuals: "odometry's residual (m/s)",
  odometry_scales: "odometry's scale: measured over true distance",
  height_residuals: "height's residual (m)",
  height_offsets: "rangefinder's offset (m)",
  range_residuals: "range residual of each robot (m)",
};
const TIME_AXIS = { title: { text: "time since the first epoch (s)" } };

// Plotly reads labels as markup.
const escaped = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const names = run.robots.map(escaped);
const labels = run.robots.map((name) => escaped(name.length > 20 ? `${name.slice(0, 19)}…` : name));
const indices = names.map((_, index) => index);
const known = (values) => values.flat(3).filter((value) => value !== null);
const overTime = (column) => indices.map((robot) => run.states.map((robots) => robots[robot][column]));
const yaws = overTime(YAW), trueYaws = overTime(TRUE_YAW);
const degrees = (angle) => Math.atan2(Math.sin(angle), Math.cos(angle)) * 180 / Math.PI;
const fitId = (name) => name.replace("_", "-");

function append(parent, tag, text) {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function plot(id, title, traces, layout) {
  const common = {
    title: { text: title, font: { size: 14 } },
    height: 340,
    margin: { t: title ? 40 : 8, r: 16, b: layout.showlegend ? 84 : 48, l: 56 },
    legend: { orientation: "h", y: 0, yref: "container", yanchor: "bottom" },
  };
  return Plotly.react(id, traces, { ...common, ...layout }, { responsive: true, displayModeBar: false });
}

function robotAxis(mostLabels = MAX_LABELS / 2) {
  const shown = indices.filter((index) => index % Math.ceil(names.length / mostLabels) === 0);
  const ticktext = shown.map((index) => labels[index]);
  return { tickvals: shown, ticktext, automargin: true, showgrid: false, zeroline: false };
}

function showTexts() {
  document.title = element("title").textContent = run.title;
  for (const list of ["summary", "warnings", "remarks"]) {
    run[list].forEach((line) => append(element(list), "li", line));
  }
  for (const cells of run.scores) {
    const row = append(element("scores"), "tr", "");
    cells.forEach((cell) => append(row, "td", cell));
  }
  element("no-warnings").hidden = run.warnings.length > 0;
  element("faults").hidden = run.notices.length === 0;
  if (run.notices.length > MAX_NOTICES) element("more-notices").textContent = `Only the first ${MAX_NOTICES} are drawn.`;
  element("truth").hidden = run.scores.length === 0;
  element("side").hidden = run.dimension === 2;
  element("accel-biases").hidden = known(run.biases.slice(0, 3)).length === 0;
  element("delays").hidden = known(run.biases[3]).length === 0;
  element("no-biases").hidden = known(run.biases).length > 0;
  const headed = known(yaws).length > 0;
  element("no-headings").hidden = headed;
  element("headings").hidden = element("heading-key").hidden = !headed;
  element("heading-errors").hidden = element("true-heading-key").hidden = !headed || known(trueYaws).length === 0;
  element("aids").hidden = Object.keys(run.fits).length === 0;
  for (const name in FIT_TITLES) element(fitId(name)).hidden = !run.fits[name];
  element("dead-reckoning").hidden = !run.fits.odometry_scales?.some((scales, robot) =>
    scales.some((scale, moment) => scale !== null && (run.fits.odometry_residuals?.[robot][moment] ?? null) === null));
}

// The same bounds serve every moment. A few wild estimates do not widen them.
const bounds = [0, 1, 2].map((axis) => {
  const values = known(run.states.map((robots) => robots.map((state) => state[axis])));
  values.sort((a, b) => a - b);
  const cut = Math.floor(values.length / 500);
  const [low, high] = values.length ? [values[cut], values.at(-1 - cut)] : [-1, 1];
  const margin = 0.1 * (high - low) + 0.5;
  return [low - margin, high + margin];
});

function trail(moment) {
  let first = moment;
  while (first > 0 && run.times[moment] - run.times[first - 1] <= TRAIL_SECONDS
         && run.frameCounters[first - 1] === run.frameCounters[moment]) first--;
  return run.states.slice(first, moment + 1);
}

// A line from each robot that has a heading, of a length that suits the map.
function noses(states, place, yaw, share) {
  const length = share * Math.max(...bounds.slice(0, 2).map(([low, high]) => high - low));
  const headed = states.filter((state) => state[yaw] !== null && state[place] !== null);
  const along = (axis, part) => headed.flatMap((s) => [s[place + axis], s[place + axis] + length * part(s[yaw]), null]);
  return { x: along(0, Math.cos), y: along(1, Math.sin), mode: "lines", hoverinfo: "skip" };
}

function showView(id, title, up, moment) {
  const states = run.states[moment], past = trail(moment);
  const xy = (along) => ({ x: along(0), y: along(up) });
  const points = (column) => xy((axis) => states.map((state) => state[column + axis]));
  const trails = xy((axis) => indices.flatMap((robot) => [...past.map((s) => s[robot][axis]), null]));
  const moving = states.filter((state) => state[VELOCITY] !== null);
  const arrows = xy((axis) => moving.flatMap((s) => [s[axis], s[axis] + s[VELOCITY + axis], null]));
  const details = states.map((state, robot) =>
    `${names[robot]}: ${run.statusNames[state[STATUS]]}, std ${state[STD] ?? "?"} m`);
  const traces = [
    { ...trails, name: `last ${TRAIL_SECONDS} s`, mode: "lines", hoverinfo: "skip", line: { color: "#ccc", width: 1.5 } },
    { ...arrows, name: "velocity × 1 s", mode: "lines", hoverinfo: "skip", line: { color: LINE_COLOURS[0], width: 2 } },
    ...(up === 1 ? [
      { ...noses(states, POSITION, YAW, 0.05), name: "heading", line: { color: LINE_COLOURS[1], width: 3 } },
      { ...noses(states, TRUTH, TRUE_YAW, 0.08), name: "true heading", line: { color: "#222", width: 1, dash: "dot" } },
    ] : []),
    { ...points(TRUTH), name: "truth, aligned", mode: "markers", hoverinfo: "skip", visible: run.scores.length > 0,
      marker: { symbol: "circle-open", size: 16, color: "#222" } },
    { ...points(POSITION), name: "estimate", mode: names.length > MAX_LABELS ? "markers" : "markers+text",
      text: labels, textposition: "top right", hovertext: details, hoverinfo: "text",
      marker: { size: 10, color: states.map((state) => STATUS_COLOURS[state[STATUS] ?? 2]) } },
  ];
  const axis = (index) => ({ title: { text: `${"xyz"[index]} (m)` }, range: [...bounds[index]], zeroline: false });
  const yaxis = { ...axis(up), scaleanchor: "x" };
  return plot(id, title, traces, { height: 540, showlegend: true, uirevision: "kept", xaxis: axis(0), yaxis });
}

function showSwarm() {
  const moment = element("slider").valueAsNumber;
  element("clock").textContent = `${run.times[moment].toFixed(1)} s, frame ${run.free[moment] ? "free" : "imu"}`;
  return Promise.all([
    showView("top", "from above", 1, moment),
    run.dimension === 3 && showView("side", "from the side", 2, moment),
  ]);
}

function connectControls() {
  const slider = element("slider"), button = element("play"), last = run.times.length - 1;
  let timer = null;
  const toggle = () => {
    button.textContent = timer ? "Play" : "Pause";
    if (!timer && slider.valueAsNumber === last) slider.value = 0;
    timer = timer ? clearInterval(timer) : setInterval(advance, 100);
  };
  const advance = () => {
    slider.stepUp();
    showSwarm();
    if (slider.valueAsNumber === last) toggle();
  };
  slider.max = last;
  const lastWith = (column) => run.states.findLastIndex((robots) => robots.some((s) => s[column] !== null));
  slider.value = [lastWith(TRUTH), lastWith(POSITION), 0].find((moment) => moment >= 0);
  slider.addEventListener("input", showSwarm);
  button.addEventListener("click", toggle);
}

function showStatus() {
  const colours = [...STATUS_COLOURS, FRAME_COLOURS.imu, FRAME_COLOURS.free];
  const words = [...run.statusNames, "frame imu", "frame free"];
  words.forEach((word, index) => {
    append(element("status-key"), "span", "■ ").style.color = colours[index];
    append(element("status-key"), "span", word).style.marginRight = "16px";
  });
  if (run.epochsPerMoment > 1) {
    element("thinning").textContent = `Each step stands for ${run.epochsPerMoment} epochs, and shows the worst of them.`;
  }
  const frameRow = -Math.ceil(names.length / MAX_LABELS);
  const z = [run.free.map((free) => STATUS_COLOURS.length + Number(free)), ...run.statuses];
  const rows = ["swarm", ...names];
  const trace = {
    type: "heatmap", x: run.times, y: [frameRow, ...indices], z, zmin: -0.5, zmax: colours.length - 0.5,
    colorscale: colours.flatMap((colour, i) => [[i / colours.length, colour], [(i + 1) / colours.length, colour]]),
    text: z.map((row, index) => row.map((code) => `${rows[index]}: ${words[code] ?? "not yet heard"}`)),
    hoverinfo: "x+text", showscale: false, ygap: names.length > MAX_LABELS ? 0 : 2,
  };
  const yaxis = { ...robotAxis(MAX_LABELS), autorange: "reversed" };
  yaxis.tickvals.unshift(frameRow);
  yaxis.ticktext.unshift("<i>frame</i>");
  return plot("status", "", [trace], { height: 90 + 18 * Math.min(names.length, MAX_LABELS), xaxis: { ...TIME_AXIS }, yaxis });
}

// Each row is the cause in words, over the times at which it held.
function showNotices() {
  const rows = run.notices.slice(0, MAX_NOTICES);
  const wrapped = (text) => text.match(/.{1,90}(\s|$)|.{90}/g).map(escaped).join("<br>");
  const bars = rows.flatMap((notice, row) => notice.spans.map(([start, end]) => (
    { row, start, end, text: `${start.toFixed(1)} to ${end.toFixed(1)} s<br>${wrapped(notice.remedy || notice.cause)}` })));
  const trace = {
    type: "bar", orientation: "h", width: 0.3, y: bars.map((bar) => bar.row), base: bars.map((bar) => bar.start),
    x: bars.map((bar) => bar.end - bar.start), hovertext: bars.map((bar) => bar.text), hoverinfo: "text",
    marker: { color: LINE_COLOURS[1], line: { color: LINE_COLOURS[1], width: 1 } },
  };
  const annotations = rows.map((notice, row) => ({
    text: `<b>${escaped(notice.robots || "swarm")}</b>: ${escaped(notice.cause)}`, showarrow: false,
    xref: "paper", x: 0, xanchor: "left", y: row - 0.15, yanchor: "bottom",
  }));
  const xaxis = { ...TIME_AXIS, range: [0, Math.max(run.times.at(-1), ...bars.map((bar) => bar.end))], zeroline: false };
  const yaxis = { range: [rows.length - 0.6, -0.7], visible: false, fixedrange: true };
  return plot("notices", "", [trace], { height: 64 + 40 * rows.length, annotations, xaxis, yaxis, barmode: "overlay" });
}

function showErrors(id, title, quantity) {
  const traces = ["best-fit alignment", "in the imu frame"].map((name, kind) => ({
    x: run.times, y: run.errors[kind][quantity], name, mode: "lines", line: { color: LINE_COLOURS[kind], width: 1.5 },
  }));
  const layout = { xaxis: { ...TIME_AXIS }, yaxis: { type: "log", dtick: "D2", tickformat: "~g" }, showlegend: true };
  return plot(id, title, traces.filter((trace) => known(trace.y).length), layout);
}

// One line for each robot that has values. A robot keeps its colour from plot to plot.
function robotLines(series, dash = "solid") {
  const lines = series.map((y, robot) => ({
    x: run.times, y, name: labels[robot], legendgroup: `robot ${robot}`, showlegend: dash === "solid", mode: "lines",
    line: { color: ROBOT_COLOURS[robot % ROBOT_COLOURS.length], width: 1.5, dash },
  }));
  return lines.filter((line) => known(line.y).length);
}

// Broken where an angle wraps, so that no line crosses the whole plot.
function angleLines(series, dash) {
  return robotLines(series, dash).map((line) => {
    const angles = line.y.map((angle) => (angle === null ? null : degrees(angle)));
    const broken = (values) => values.flatMap((value, i) => (i && Math.abs(angles[i] - angles[i - 1]) > 180 ? [null, value] : [value]));
    return { ...line, x: broken(line.x), y: broken(angles) };
  });
}

function showOverTime(id, title, traces, yaxis = {}) {
  const xaxis = { ...TIME_AXIS, range: [0, run.times.at(-1)] };
  return element(id).hidden || plot(id, title, traces, { xaxis, yaxis, showlegend: names.length <= MAX_LABELS, legend: {}, margin: { t: 40, r: 16, b: 48, l: 56 } });
}

function showHeadings() {
  const errors = yaws.map((own, robot) => own.map((yaw, moment) => {
    const truth = trueYaws[robot][moment];
    return yaw === null || truth === null ? null : yaw - truth;
  }));
  const traces = [...angleLines(yaws), ...angleLines(trueYaws, "dot")];
  return Promise.all([
    showOverTime("headings", "heading (°)", traces, { range: [-185, 185], dtick: 90 }),
    showOverTime("heading-errors", "heading minus the truth (°)", angleLines(errors)),
  ]);
}

function showFits() {
  return Promise.all(Object.entries(run.fits).map(([name, series]) =>
    showOverTime(fitId(name), FIT_TITLES[name], robotLines(series), name.endsWith("residuals") ? { rangemode: "tozero" } : {})));
}

// The end of a colour scale that a few bad pairs do not stretch.
function robustLimit(z, times, least) {
  const sizes = known(z).map(Math.abs).sort((a, b) => a - b);
  return Math.max(times * (sizes[Math.floor(sizes.length / 2)] ?? 0), least);
}

function showPairs(id, title, z, scale) {
  const text = names.map((first) => names.map((second) => `${first} and ${second}`));
  const trace = { type: "heatmap", z, text, hoverinfo: "text+z", hoverongaps: false, colorbar: { thickness: 12 }, ...scale };
  return plot(id, title, [trace], { xaxis: robotAxis(), yaxis: { ...robotAxis(), autorange: "reversed" } });
}

function showBars(id, title, series) {
  const traces = Object.entries(series).map(([name, y], index) => ({
    type: "bar", name, x: indices, y, hovertext: names, hoverinfo: "text+y+name", marker: { color: LINE_COLOURS[index] },
  }));
  return element(id).hidden || plot(id, title, traces, { xaxis: robotAxis(), legend: {} });
}

showTexts();
connectControls();
const ramp = (colour) => [[0, "#f4f4f4"], [1, colour]];
const diverging = [[0, LINE_COLOURS[0]], [0.5, "#f4f4f4"], [1, LINE_COLOURS[1]]];
const largestMean = robustLimit(run.residualMean, 4, robustLimit(run.residualRms, 1, 1e-3) / 4);
const [x, y, z, delay] = run.biases;
Promise.all([
  showSwarm(),
  showStatus(),
  run.notices.length && showNotices(),
  showHeadings(),
  showFits(),
  run.scores.length && showErrors("position-error", "position, RMS over the robots (m)", 0),
  run.scores.length && showErrors("velocity-error", "velocity, RMS over the robots (m/s)", 1),
  showPairs("coverage", "coverage: epochs with a range (%)", run.coverage, { zmin: 0, zmax: 100, colorscale: ramp(LINE_COLOURS[0]) }),
  showPairs("outliers", "outliers (%)", run.outliers,
    { zmin: 0, zmax: robustLimit(run.outliers, 4, 10), colorscale: ramp(STATUS_COLOURS[3]) }),
  showPairs("residual-mean", "mean residual (m)", run.residualMean, { zmin: -largestMean, zmax: largestMean, colorscale: diverging }),
  showPairs("residual-rms", "RMS residual (m)", run.residualRms,
    { zmin: 0, zmax: robustLimit(run.residualRms, 2, 1e-3), colorscale: ramp(LINE_COLOURS[1]) }),
  showBars("accel-biases", "accelerometer bias, last value (m/s²)", { x, y, z }),
  showBars("delays", "antenna delay, last value (m)", { delay }),
]).then(() => { document.body.dataset.ready = "true"; });
