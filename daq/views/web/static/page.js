"use strict";
// Users' text reaches the page only through textContent, and Plotly only through `plain`.

const COLOURS = ["#e8710a", "#7b52ab", "#1b8a5a", "#c2255c", "#8d6e63", "#546e7a", "#a39200", "#00838f"];
const MODEL_COLOURS = ["#1c7ed6", "#868e96"];
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: "autosize" };
const sections = [];
let span = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
let unzoomed = span;

const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%&#123;");
const figure = (value, digits = 1) => (value == null ? "–" : value.toFixed(Math.abs(value) >= 1000 ? 0 : digits));
const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)} %`);
const age = (s) => (s == null ? "" : s < 100 ? `${Math.round(s)} s` : s < 6000 ? `${Math.round(s / 60)} min` : s < 172800 ? `${Math.round(s / 3600)} h` : `${Math.round(s / 86400)} d`);

function element(tag, content, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...[content].flat());
  return made;
}

async function get(path, query = {}) {
  const reply = await fetch(new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname));
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

async function guarded(work) {
  const trouble = document.querySelector("#trouble");
  try {
    await work();
    if (trouble.dataset.from === work.name) trouble.hidden = true;
  } catch (error) {
    trouble.textContent = error instanceof TypeError ? "The server does not answer, so what is shown is not live." : error.message;
    trouble.dataset.from = work.name;
    trouble.hidden = false;
  }
}

function cards(status) {
  const card = (title, value, note) => element("div", [element("small", title), element("b", value), element("small", note)]);
  const found = [], sun = status.channels[status.today.channel];
  if (!status.running) return found;
  if (sun) {
    const value = sun.flags.includes("stale") ? null : sun.value;
    found.push(card(`${status.today.channel} now`, `${figure(value, 0)} W/m²`, `clear sky ${figure(sun.clear_sky, 0)}`));
    found.push(card("Irradiation today", `${figure(status.today.irradiation, 2)} MJ/m²`, `clear sky ${figure(status.today.irradiation_clear, 2)}`));
  }
  for (const [name, own] of Object.entries(status.collectors)) {
    const spread = own.q_uncertainty == null ? "" : ` ±${figure(own.q_uncertainty, own.q_uncertainty < 100 ? 1 : 0)}`, ahead = own.outlook;
    found.push(card(`Q of ${name} today`, [`${figure(own.q)} MJ`, element("span", spread)], `predicted ${figure(own.q_predicted)}, clear sky ${figure(own.q_clear)}`));
    const more = own.power_check_hours ? `power check ${percent(own.power_check)}` : `solar fraction ${percent(own.solar_fraction)}`;
    found.push(card(`Efficiency of ${name}`, percent(own.efficiency), more));
    if (!ahead) continue;
    const verdict = { reached: "is reached", yes: "will be reached", maybe: "may be reached", no: "will not be reached" }[ahead.target];
    const tank = verdict ? `tank ${figure(ahead.temperature_low, 0)}–${figure(ahead.temperature_high, 0)} °C; the target ${verdict}` : "";
    found.push(card(`Q of ${name} at sunset`, `${figure(Math.max(ahead.q_low, 0), 0)}–${figure(ahead.q_high, 0)} MJ`, tank));
  }
  return found;
}

async function showStatus() {
  const statuses = await get("api/status");
  document.title = statuses.map((status) => status.station).join(", ");
  statuses.forEach((status, number) => {
    const find = (selector) => (sections[number] ??= addSection(number)).querySelector(selector);
    find("h1").textContent = status.station;
    find(".state").replaceChildren(
      element("span", status.running ? "● recording " : "● not recording ", status.running ? "good" : "bad"),
      element("span", status.time.slice(0, 19).replace("T", " "), "quiet"),
    );
    find(".alarms").replaceChildren(...status.alarms.map((alarm) => element("p", alarm.message, "alarm")));
    find(".cards").replaceChildren(...cards(status));
    find(".channels").replaceChildren(...Object.entries(status.channels).map(([name, own]) => element("tr", [
      element("td", name), element("td", own.value == null ? "–" : String(+own.value.toPrecision(4)), own.flags.includes("stale") ? "quiet" : ""),
      element("td", own.unit), element("td", age(own.age_s), "quiet"), element("td", own.flags.join(" ") || "ok", own.flags.length ? "bad" : "good"),
    ])));
  });
}

function addSection(number) {
  const section = document.querySelector("#station").content.firstElementChild.cloneNode(true);
  section.querySelector("form").action = `api/${number}/export`;
  section.querySelector(".mapped").onchange = () => guarded(showCharts);
  return document.querySelector("main").appendChild(section);
}

const layout = (xaxis, yaxis) => ({
  margin: { l: 56, r: 8, t: 10, b: 44 }, font: { family: "system-ui, sans-serif", size: 12 }, hovermode: "x unified", showlegend: true,
  legend: { orientation: "h", y: 1, yanchor: "bottom" }, dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  xaxis: { type: "date", gridcolor: "#eef1f4", ...xaxis }, yaxis: { gridcolor: "#eef1f4", fixedrange: true, ...yaxis },
});

function zoomed(change) {
  const [from, to] = [0, 1].map((end) => change[`xaxis.range[${end}]`]);
  if (from) choose({ from: from.slice(0, 19), to: to.slice(0, 19) }, false);
  else if (change["xaxis.autorange"]) choose(unzoomed);
}

async function drawChart(holder, chart, data) {
  let measured = 0, models = 0;
  const traces = chart.lines.map((line) => {
    const color = line.model ? MODEL_COLOURS[models++ % 2] : COLOURS[measured++ % COLOURS.length];
    const isLone = (y, n) => y != null && line.y[n - 1] == null && line.y[n + 1] == null;
    const shape = !chart.pale ? { mode: line.y.some(isLone) ? "lines+markers" : "lines", marker: { size: line.y.map((y, n) => 4 * isLone(y, n)) } }
      : line.model ? { mode: "markers", marker: { color, size: 5 } } : { type: "bar", marker: { color, opacity: chart.pale.map((is) => (is ? 0.4 : 1)) } };
    return { x: line.x, y: line.y, name: plain(line.name), line: { color, width: 1.5, dash: line.model ? "dot" : "solid" }, ...shape };
  });
  const plot = holder.lastChild, isNew = !plot.data;
  holder.firstChild.replaceChildren(chart.title, element("small", chart.note));
  const xaxis = { range: data.range, title: { text: plain(`Time (${data.zone})`), standoff: 4 } };
  await Plotly.react(plot, traces, { ...layout(xaxis, { title: { text: plain(chart.unit) }, hoverformat: ".4~r" }), uirevision: String(data.range) }, CONFIG);
  if (isNew) plot.on("plotly_relayout", zoomed);
}

async function showCharts() {
  const asked = span;
  await Promise.all(sections.map(async (section, number) => {
    const find = (selector) => section.querySelector(selector), choice = find(".mapped");
    const [data, map] = await Promise.all([get(`api/${number}/charts`, asked), get(`api/${number}/heat-map`, { ...asked, name: choice.value })]);
    if (asked !== span) return;
    const holders = find(".charts"), before = holders.children.length;
    while (holders.children.length < data.charts.length) holders.append(element("figure", [element("figcaption", ""), element("div", "", "plot")]));
    while (holders.children.length > data.charts.length) Plotly.purge(holders.removeChild(holders.lastChild).lastChild);
    await Promise.all(data.charts.map((chart, place) => drawChart(holders.children[place], chart, data)));
    if (before && before !== data.charts.length) for (const holder of holders.children) Plotly.Plots.resize(holder.lastChild);
    if (!choice.length) choice.append(...map.names.map((name) => new Option(name, name, false, name === map.name)));
    const cells = { type: "heatmap", x: map.days, y0: 0.5, z: map.cells, hoverongaps: false, colorscale: "Viridis", colorbar: { title: { text: plain(map.unit) }, thickness: 10 } };
    await Plotly.react(find(".map"), [cells], { ...layout({ fixedrange: true }, { title: { text: "Hour of the day" }, dtick: 6, range: [0, 24] }), showlegend: false, hovermode: "closest" }, CONFIG);
    for (const end of ["from", "to"]) find(`[name=${end}]`).value = data[end];
    section.dataset.live = data.live;
    section.dataset.from = data.from;
    if (number || document.activeElement.type === "date") return;
    document.querySelector("#from").value = data.from.slice(0, 10);
    document.querySelector("#to").value = new Date(data.range[1] - 1).toISOString().slice(0, 10);
  }));
}

function choose(chosen, isWhole = true) {
  span = chosen;
  if (isWhole) unzoomed = chosen;
  history.replaceState(null, "", new URL(`#${new URLSearchParams(span)}`, location.href));
  for (const button of document.querySelectorAll("#spans button")) button.className = !span.from && button.dataset.days === (span.days ?? "1") ? "chosen" : "";
  return guarded(showCharts);
}

for (const button of document.querySelectorAll("#spans button")) button.onclick = () => choose({ days: button.dataset.days });
for (const input of document.querySelectorAll("nav input")) {
  input.onchange = () => {
    const [from, to] = ["#from", "#to"].map((id) => document.querySelector(id).value);
    if (from > "1900" && from <= to) choose({ from, to });
  };
}

(async () => {
  for (let round = 0; ; round++) {
    const isFirst = !sections.length;
    if (!document.hidden || isFirst) await guarded(showStatus);
    if (isFirst) await choose(span);
    else if (!document.hidden && round % 8 === 0 && (!span.from || sections.some((section) => section.dataset.live === "true"))) await guarded(showCharts);
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
})();
