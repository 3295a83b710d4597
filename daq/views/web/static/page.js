"use strict";
// The live page: a section for each station, filled from the routes in app.py.
// Users' text reaches the page only through text nodes, and Plotly only through `escaped`.

const COLOURS = ["#e8710a", "#7b52ab", "#1b8a5a", "#c2255c", "#8d6e63", "#546e7a", "#a39200", "#00838f"];
const MODEL_COLOURS = ["#1c7ed6", "#868e96"];
const GRID_COLOUR = "#eef1f4";
const PLOT_CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: "autosize" };
const TARGET_VERDICTS = { reached: "is reached", yes: "will be reached", maybe: "may be reached", no: "will not be reached" };
const MISSING = "–";
const MINUTE_S = 60;
const HOUR_S = 3600;
const DAY_S = 86400;
const STATUS_INTERVAL_MS = 2000;
const ROUNDS_BETWEEN_CHARTS = 8; // so many statuses are fetched for each refresh of the charts

const sections = []; // by station
let span = Object.fromEntries(new URLSearchParams(location.hash.slice(1))); // { days }, or { from, to }
let unzoomedSpan = span;

// Text

function escaped(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%&#123;");
}

function number(value, decimals = 1) {
  if (value == null) return MISSING;
  return value.toFixed(Math.abs(value) >= 1000 ? 0 : decimals);
}

function percent(share) {
  return share == null ? MISSING : `${Math.round(100 * share)} %`;
}

function age(seconds) {
  if (seconds == null) return "";
  if (seconds < 100) return `${Math.round(seconds)} s`;
  if (seconds < 100 * MINUTE_S) return `${Math.round(seconds / MINUTE_S)} min`;
  if (seconds < 2 * DAY_S) return `${Math.round(seconds / HOUR_S)} h`;
  return `${Math.round(seconds / DAY_S)} d`;
}

const dateOf = (stamp) => stamp.slice(0, "2026-06-21".length);
const toTheSecond = (stamp) => stamp.slice(0, "2026-06-21T12:00:00".length);

// `content` is text, an element, or a list of those.
function element(tag, content, className = "") {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...[content].flat());
  return made;
}

// Gives the pieces of a sentence, with what stands in backquotes as code.
function withCode(sentence) {
  return sentence.split("`").map((piece, place) => (place % 2 ? element("code", piece) : piece));
}

// The server

async function get(path, query = {}) {
  const reply = await fetch(new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname));
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

// Runs `update`. If it fails, a banner says why until the same update succeeds.
async function reportingErrors(update) {
  const banner = document.querySelector("#trouble");
  try {
    await update();
    if (banner.dataset.from === update.name) banner.hidden = true;
  } catch (error) {
    const isUnreachable = error instanceof TypeError; // as `fetch` throws it
    banner.textContent = isUnreachable ? "The server does not answer, so what is shown is not live." : error.message;
    banner.dataset.from = update.name;
    banner.hidden = false;
  }
}

// The status

function card(title, value, note) {
  return element("div", [element("small", title), element("b", value), element("small", note)]);
}

function irradianceCards(status) {
  const today = status.today;
  const channel = status.channels[today.channel];
  if (!channel) return [];
  const value = channel.flags.includes("stale") ? null : channel.value;
  return [
    card(`${today.channel} now`, `${number(value, 0)} W/m²`, `clear sky ${number(channel.clear_sky, 0)}`),
    card("Irradiation today", `${number(today.irradiation, 2)} MJ/m²`, `clear sky ${number(today.irradiation_clear, 2)}`),
  ];
}

function heatCard(name, collector) {
  let uncertainty = "";
  if (collector.q_uncertainty != null) {
    const decimals = collector.q_uncertainty < 100 ? 1 : 0;
    uncertainty = ` ±${number(collector.q_uncertainty, decimals)}`;
  }
  const hasModel = collector.q_predicted != null || collector.q_clear != null;
  const models = hasModel ? `predicted ${number(collector.q_predicted)}, clear sky ${number(collector.q_clear)}` : "";
  let title = `Q of ${name} ${collector.q_so_far ? "so far" : "today"}`;
  if (collector.q_grade) title += `, ${collector.q_grade}`;
  const bound = collector.q_basis.includes("lower-bound") ? "≥ " : "";
  return card(title, [`${bound}${number(collector.q)} MJ`, element("span", uncertainty)], models);
}

function efficiencyCard(name, collector) {
  const note = collector.power_check_hours
    ? `power check ${percent(collector.power_check)}`
    : `solar fraction ${percent(collector.solar_fraction)}`;
  return card(`Efficiency of ${name}`, percent(collector.efficiency), note);
}

function drawnAndBackupCards(name, collector) {
  const all = [];
  if (collector.q_drawn > 0) all.push(card(`Drawn from ${name} today`, `${number(collector.q_drawn)} MJ`, "as hot water"));
  if (collector.q_backup != null) all.push(card(`Backup of ${name} today`, `${number(collector.q_backup)} MJ`, "not counted in Q"));
  return all;
}

function pipeCards(name, collector) {
  const ends = ["inlet", "outlet"].filter((end) => end in collector);
  if (ends.length === 0) return [];
  const temperatures = ends.map((end) => number(collector[end])).join(" → ");
  return [card(`Collector of ${name}`, temperatures, `${ends.join(" → ")}, °C`)];
}

function outlookCard(name, outlook) {
  const range = (low, high) => `${number(low, 0)}–${number(high, 0)}`;
  const verdict = TARGET_VERDICTS[outlook.target];
  const tank = verdict ? `tank ${range(outlook.temperature_low, outlook.temperature_high)} °C; the target ${verdict}` : "";
  const heat = outlook.q_low == null ? MISSING : range(Math.max(outlook.q_low, 0), outlook.q_high);
  return card(`Q of ${name} at sunset`, `${heat} MJ`, tank);
}

function cards(status) {
  if (!status.running) return [];
  const all = irradianceCards(status);
  for (const [name, collector] of Object.entries(status.collectors)) {
    all.push(heatCard(name, collector), efficiencyCard(name, collector), ...drawnAndBackupCards(name, collector));
    all.push(...pipeCards(name, collector));
    if (collector.outlook) all.push(outlookCard(name, collector.outlook));
  }
  return all;
}

function notes(status) {
  const all = [];
  for (const [name, collector] of Object.entries(status.collectors)) {
    const todaysNote = status.running ? collector.q_note : ""; // it goes with the cards
    const text = [todaysNote, ...collector.advice].join(" ").trim();
    if (text) all.push(element("p", [element("b", name), ": ", ...withCode(text)]));
  }
  return all;
}

function channelRow(name, channel) {
  const value = channel.value == null ? MISSING : String(Number(channel.value.toPrecision(4)));
  return element("tr", [
    element("td", name),
    element("td", value, channel.flags.includes("stale") ? "quiet" : ""),
    element("td", channel.unit),
    element("td", age(channel.age_s), "quiet"),
    channel.flags.length ? element("td", channel.flags.join(" "), "bad") : element("td", "ok", "good"),
  ]);
}

function addSection(station) {
  const section = document.querySelector("#station").content.firstElementChild.cloneNode(true);
  section.querySelector("form").action = `api/${station}/export`;
  section.querySelector(".mapped").onchange = () => reportingErrors(showCharts);
  return document.querySelector("main").appendChild(section);
}

function fillSection(section, status) {
  const fill = (selector, children) => section.querySelector(selector).replaceChildren(...children);
  const state = status.running ? element("span", "● recording ", "good") : element("span", "● not recording ", "bad");
  fill("h1", [status.station]);
  fill(".state", [state, element("span", toTheSecond(status.time).replace("T", " "), "quiet")]);
  const messages = [...status.alarms.map((alarm) => alarm.message), ...status.warnings];
  fill(".alarms", messages.map((message) => element("p", message, "alarm")));
  fill(".cards", cards(status));
  fill(".notes", notes(status));
  fill(".channels", Object.entries(status.channels).map(([name, channel]) => channelRow(name, channel)));
}

async function showStatus() {
  const statuses = await get("api/status");
  document.title = statuses.map((status) => status.station).join(", ");
  statuses.forEach((status, station) => {
    sections[station] ??= addSection(station);
    fillSection(sections[station], status);
  });
}

// The charts

function layout(xaxis, yaxis) {
  const isTouchScreen = matchMedia("(pointer: coarse)").matches; // where dragging must scroll the page
  return {
    margin: { l: 56, r: 8, t: 10, b: 44 },
    font: { family: "system-ui, sans-serif", size: 12 },
    hovermode: "x unified",
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    dragmode: isTouchScreen ? false : "zoom",
    xaxis: { type: "date", gridcolor: GRID_COLOUR, ...xaxis },
    yaxis: { gridcolor: GRID_COLOUR, fixedrange: true, ...yaxis },
  };
}

// A value between two gaps makes no line, so it gets a dot.
function curveStyle(values) {
  const isAlone = values.map((value, n) => value != null && values[n - 1] == null && values[n + 1] == null);
  return {
    mode: isAlone.includes(true) ? "lines+markers" : "lines",
    marker: { size: isAlone.map((alone) => (alone ? 4 : 0)) },
  };
}

function traceStyle(chart, line, color) {
  const isByDay = "pale" in chart;
  if (!isByDay) return curveStyle(line.y);
  if (line.model) return { mode: "markers", marker: { color, size: 5 } };
  return {
    type: "bar",
    hovertext: chart.sentences.map((sentence) => escaped(sentence).replaceAll("\n", "<br>")),
    hovertemplate: "%{y} MJ<br>%{hovertext}<extra></extra>",
    marker: {
      color,
      opacity: chart.pale.map((isPale) => (isPale ? 0.4 : 1)),
      pattern: { shape: chart.patterns, fillmode: "overlay", fgcolor: "#fff", fgopacity: 0.9, size: 6 },
    },
  };
}

function trace(chart, line) {
  const palette = line.model ? MODEL_COLOURS : COLOURS;
  const place = chart.lines.filter((other) => other.model === line.model).indexOf(line);
  const color = palette[place % palette.length];
  return {
    x: line.x,
    y: line.y,
    name: escaped(line.name),
    line: { color, width: 1.5, dash: line.model ? "dot" : "solid" },
    ...traceStyle(chart, line, color),
  };
}

async function drawChart(figure, chart, data) {
  const [caption, plot] = figure.children;
  const isNew = !plot.data;
  caption.replaceChildren(chart.title, element("small", withCode(chart.note)));
  const xaxis = { range: data.range, title: { text: escaped(`Time (${data.zone})`), standoff: 4 } };
  const yaxis = { title: { text: escaped(chart.unit) }, hoverformat: ".4~r" };
  const traces = chart.lines.map((line) => trace(chart, line));
  await Plotly.react(plot, traces, { ...layout(xaxis, yaxis), uirevision: String(data.range) }, PLOT_CONFIG);
  if (isNew) plot.on("plotly_relayout", followZoom);
}

async function drawCharts(container, data) {
  const figures = container.children;
  const countBefore = figures.length;
  while (figures.length < data.charts.length) {
    container.append(element("figure", [element("figcaption", ""), element("div", "", "plot")]));
  }
  while (figures.length > data.charts.length) {
    const removed = container.removeChild(container.lastChild);
    Plotly.purge(removed.lastChild);
  }
  await Promise.all(data.charts.map((chart, place) => drawChart(figures[place], chart, data)));
  if (countBefore > 0 && countBefore !== data.charts.length) {
    for (const figure of figures) Plotly.Plots.resize(figure.lastChild);
  }
}

async function drawMap(section, map) {
  const choice = section.querySelector(".mapped");
  if (choice.length === 0) {
    choice.append(...map.names.map((name) => new Option(name, name, false, name === map.name)));
  }
  const cells = {
    type: "heatmap",
    x: map.days,
    y0: 0.5,
    z: map.cells,
    hoverongaps: false,
    colorscale: "Viridis",
    colorbar: { title: { text: escaped(map.unit) }, thickness: 10 },
  };
  const hours = { title: { text: "Hour of the day" }, dtick: 6, range: [0, 24] };
  const mapLayout = { ...layout({ fixedrange: true }, hours), showlegend: false, hovermode: "closest" };
  await Plotly.react(section.querySelector(".map"), [cells], mapLayout, PLOT_CONFIG);
}

function showDates(data) {
  const isBeingTyped = document.activeElement.type === "date";
  if (isBeingTyped) return;
  const [, endMs] = data.range;
  document.querySelector("#from").value = dateOf(data.from);
  document.querySelector("#to").value = dateOf(new Date(endMs - 1).toISOString());
}

async function showChartsOf(section, station) {
  const asked = span;
  const [data, map] = await Promise.all([
    get(`api/${station}/charts`, asked),
    get(`api/${station}/heat-map`, { ...asked, name: section.querySelector(".mapped").value }),
  ]);
  if (asked !== span) return; // another was chosen meanwhile
  await drawCharts(section.querySelector(".charts"), data);
  await drawMap(section, map);
  section.querySelector("[name=from]").value = data.from; // for the download
  section.querySelector("[name=to]").value = data.to;
  section.dataset.live = data.live;
  section.dataset.from = data.from;
  if (station === 0) showDates(data);
}

async function showCharts() {
  await Promise.all(sections.map(showChartsOf));
}

// The span

function showSpan(chosen) {
  span = chosen;
  history.replaceState(null, "", new URL(`#${new URLSearchParams(span)}`, location.href));
  for (const button of document.querySelectorAll("#spans button")) {
    const isChosen = !span.from && button.dataset.days === (span.days ?? "1");
    button.className = isChosen ? "chosen" : "";
  }
  return reportingErrors(showCharts);
}

// Shows a span, and makes it the one that a double click goes back to.
function chooseSpan(chosen) {
  unzoomedSpan = chosen;
  return showSpan(chosen);
}

function followZoom(change) {
  const from = change["xaxis.range[0]"];
  const to = change["xaxis.range[1]"];
  if (from) showSpan({ from: toTheSecond(from), to: toTheSecond(to) });
  else if (change["xaxis.autorange"]) showSpan(unzoomedSpan);
}

function chooseDates() {
  const from = document.querySelector("#from").value;
  const to = document.querySelector("#to").value;
  const hasWholeYear = from > "1900"; // while it is typed, a year passes through 0002, 0020 and 0202
  if (hasWholeYear && from <= to) chooseSpan({ from, to });
}

function spanIsLive() {
  return !span.from || sections.some((section) => section.dataset.live === "true");
}

async function refreshForever() {
  for (let round = 0; ; round++) {
    if (sections.length === 0) {
      await reportingErrors(showStatus);
      await chooseSpan(span);
    } else if (!document.hidden) {
      await reportingErrors(showStatus);
      if (round % ROUNDS_BETWEEN_CHARTS === 0 && spanIsLive()) await reportingErrors(showCharts);
    }
    await new Promise((resolve) => setTimeout(resolve, STATUS_INTERVAL_MS));
  }
}

for (const button of document.querySelectorAll("#spans button")) {
  button.onclick = () => chooseSpan({ days: button.dataset.days });
}
for (const input of document.querySelectorAll("nav input")) {
  input.onchange = chooseDates;
}
refreshForever();
