// The page: a section for each station, filled from the routes in app.py.

import * as cards from "./cards.js";
import { drawCharts, drawMap } from "./chart.js";
import { DAY_MS, MINUTE_MS, age, choice, choose, clockTime, dates, element, energyUnit, monthAndYear, wallClock } from "./text.js";

const STATUS_INTERVAL_MS = 2000;
const STATUS_TIMEOUT_MS = 8000; // a dead network refuses nothing; it only stays silent
const SHORT_SPAN_MS = 2 * DAY_MS;
const SHORT_SPAN_REFRESH_MS = 16_000;
const LONG_SPAN_REFRESH_MS = 5 * MINUTE_MS;

const one = (selector) => document.querySelector(selector);
const all = (selector) => document.querySelectorAll(selector);
const stations = []; // each has its `section` and `status`, and what has come of its `span`, `charts` and `summary`
let query = {}; // of the span, as spans.py reads it
let loading = new AbortController();
let refreshDue = Infinity;
let lastAnswer = null;

async function get(path, parameters, signal) {
  const reply = await fetch(new URL(`${path}?${new URLSearchParams(parameters)}`, location.origin + location.pathname), { signal });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

const isUnreachable = (error) => error instanceof TypeError || error instanceof DOMException; // as `fetch` throws them

// A station's section

function addStation(number) {
  const section = one("main").appendChild(one("#station").content.firstElementChild.cloneNode(true));
  const part = (selector) => section.querySelector(selector);
  const station = { number, section, part };
  part("form").action = `api/${number}/export`;
  part(".mapped").onchange = () => explaining(station, () => loadMap(station, loading.signal));
  return station;
}

// Leaves alone what has not changed, so that selected text stays selected and an alarm is read aloud once.
function fill(station, selector, children) {
  const [shown, fresh] = [station.part(selector), element("div", children)];
  if (shown.innerHTML !== fresh.innerHTML) shown.replaceChildren(...fresh.childNodes);
}

function showState(station, words, look) {
  fill(station, ".state", words);
  station.part(".state").className = `state ${look}`;
}

function showFigures(station) {
  const { status, span, summary, part } = station;
  const showsNow = status.running && (span?.is_today ?? true);
  fill(station, "h1", status.station);
  if (one("#trouble").hidden) showState(station, ...cards.state(status));
  fill(station, ".clock", cards.clock(status));
  fill(station, ".alarms", cards.alarms(status));
  part(".present").hidden = !showsNow;
  fill(station, ".answers", showsNow ? cards.answers(status) : []);
  fill(station, ".details", showsNow ? cards.details(status) : []);
  fill(station, ".present .notes", showsNow ? cards.notes(Object.entries(status.collectors)) : []);
  part(".totals").hidden = showsNow || !summary;
  if (summary && !showsNow) {
    const wholeDays = isZoomed(span) ? [element("p", `Totals and extremes are for all of ${dates(span.first_day, span.last_day)}.`)] : [];
    fill(station, ".totals .cards", cards.totals(summary));
    fill(station, ".totals .notes", [...wholeDays, ...cards.notes(summary.heat.map((heat) => [heat.name, heat]))]);
  }
  const hasNewest = !status.is_archive && (span?.is_latest ?? true);
  fill(station, ".channels", cards.channelRows(status, summary, hasNewest, span?.first_day === span?.last_day));
}

// Bars come before curves, and months before days.
function showCharts({ charts, summary, part }) {
  if (!charts) return;
  part(".zone").textContent = `all times are in ${charts.zone}`;
  const ofSummary = summary?.charts ?? [];
  const months = ofSummary.filter((chart) => chart.period === "month");
  const days = [...charts.charts, ...ofSummary].filter((chart) => chart.period === "day");
  drawCharts(part(".bars"), [...months, ...days], summary ?? charts, goTo);
  drawCharts(part(".charts"), charts.charts.filter((chart) => !chart.period), charts, goTo);
}

// The status

function showLoss(error) {
  const cause = isUnreachable(error) ? "No connection to the station's computer." : error.message;
  const since = lastAnswer ? ` What is shown is not live: it is ${age((Date.now() - lastAnswer) / 1000)} old.` : "";
  one("#trouble").textContent = `${cause}${since} The page keeps trying.`;
  document.title = "⚠ No connection";
  for (const station of stations) showState(station, "✕ No connection", "bad");
}

async function loadStatus() {
  const wasLost = !one("#trouble").hidden;
  let statuses = null;
  try {
    statuses = await get("api/present", {}, AbortSignal.timeout(STATUS_TIMEOUT_MS));
  } catch (error) {
    showLoss(error);
  }
  one("#trouble").hidden = statuses != null;
  document.body.classList.toggle("lost", statuses == null);
  if (!statuses) return;
  lastAnswer = Date.now();
  document.title = statuses.map((status) => status.station).join(", ");
  const isFirst = stations.length === 0;
  statuses.forEach((status, number) => {
    stations[number] ??= addStation(number);
    stations[number].status = status;
    showFigures(stations[number]);
  });
  if (isFirst || wasLost || Date.now() >= refreshDue) loadSpan();
}

async function followStatus() {
  for (;;) {
    if (!document.hidden || stations.length === 0) await loadStatus().catch(reportError);
    await new Promise((resolve) => setTimeout(resolve, STATUS_INTERVAL_MS));
  }
}

// The span

const isZoomed = (span) => [span.from, span.to].some((stamp) => clockTime(wallClock(stamp)) > "01:00"); // summer time may skip midnight
const period = () => query.period ?? (Object.keys(query).length === 0 ? "day" : null);

function titleOf(span) {
  if (span.is_today) return "Today";
  if (period() === "year") return span.first_day.slice(0, 4);
  if (period() === "month") return monthAndYear(wallClock(span.first_day));
  const days = dates(span.first_day, span.last_day);
  const hasTimes = isZoomed(span) && span.first_day === span.last_day;
  return hasTimes ? `${days}, ${clockTime(wallClock(span.from))} to ${clockTime(wallClock(span.to))}` : days;
}

function showNavigation(span) {
  one("#title").textContent = titleOf(span);
  const latest = span.is_latest && period() ? null : { period: period() ?? "day" };
  for (const [id, target] of [["#previous", span.previous], ["#next", span.next], ["#latest", latest]]) {
    Object.assign(one(id), { disabled: !target, onclick: () => goTo(target) });
  }
  for (const button of all("#periods button")) {
    button.setAttribute("aria-pressed", button.dataset.period === period());
    button.onclick = () => goTo({ period: button.dataset.period, ...(span.is_latest ? {} : { date: span.first_day }) });
  }
  const isBeingTyped = document.activeElement.type === "date";
  if (!isBeingTyped) [one("#from").value, one("#to").value] = [span.first_day, span.last_day];
}

// Runs `load`. If it fails, the station's section says why, unless another span was chosen meanwhile.
async function explaining(station, load) {
  const refusal = station.part(".refusal");
  try {
    await load();
    refusal.hidden = true;
  } catch (error) {
    if (error.name === "AbortError") return;
    refusal.textContent = isUnreachable(error) ? "This span could not be loaded." : error.message;
    refusal.hidden = false;
  }
}

async function loadMap({ number, part }, signal) {
  const map = await get(`api/${number}/heat-map`, { ...query, name: part(".mapped").value }, signal);
  if (document.activeElement !== part(".mapped")) {
    part(".mapped").replaceChildren(...map.names.map((name, n) => new Option(map.labels[n], name, false, name === map.name)));
  }
  drawMap(part(".map .plot"), map, goTo);
}

// One request follows another, the quickest first, so that the server keeps a thread for the status.
async function loadSpanOf(station, signal) {
  const { number, part } = station;
  const load = (route) => get(`api/${number}/${route}`, query, signal);
  const arrived = (...selectors) => selectors.forEach((selector) => part(selector).classList.remove("waiting"));
  const span = await load("span");
  if (span.from !== station.span?.from || span.to !== station.span?.to) {
    Object.assign(station, { charts: null, summary: null, isDiagnosed: false });
    for (const old of station.section.querySelectorAll(".of-span")) old.classList.add("waiting");
    fill(station, ".findings", element("p", "Adding up this span, and looking for faults…"));
  }
  station.span = span;
  [part("[name=from]").value, part("[name=to]").value] = [span.from, span.to]; // for the download
  if (number === 0) showNavigation(span);
  showFigures(station);

  station.charts = await load("charts");
  showCharts(station);
  arrived(".charts", ".bars");
  await loadMap(station, signal);
  station.summary = await load("summary");
  showFigures(station);
  showCharts(station);
  arrived(".totals");
  if (station.isDiagnosed) return;
  fill(station, ".findings", cards.findings(await load("findings")));
  station.isDiagnosed = true;
  arrived(".findings");
}

async function loadSpan() {
  loading.abort();
  const { signal } = (loading = new AbortController());
  refreshDue = Infinity;
  await Promise.all(stations.map((station) => explaining(station, () => loadSpanOf(station, signal))));
  const growing = stations.find((station) => station.span?.is_latest);
  if (signal.aborted || !growing) return;
  const isShort = wallClock(growing.span.to) - wallClock(growing.span.from) <= SHORT_SPAN_MS;
  refreshDue = Date.now() + (isShort ? SHORT_SPAN_REFRESH_MS : LONG_SPAN_REFRESH_MS);
}

// The address keeps the span, so the browser's Back button undoes a zoom.
function goTo(chosen) {
  location.hash = new URLSearchParams(chosen);
}

function readAddress() {
  query = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  loadSpan();
}

function chooseDates() {
  const [from, to] = [one("#from").value, one("#to").value];
  const hasWholeYear = from > "1900"; // while it is typed, a year passes through 0002, 0020 and 0202
  if (hasWholeYear && from <= to) goTo({ from, to });
}

// The visitor's choices

const darkSystem = matchMedia("(prefers-color-scheme: dark)");
const isDark = () => (choice("theme") ? choice("theme") === "dark" : darkSystem.matches);

function applyChoices() {
  document.documentElement.classList.toggle("dark", isDark());
  for (const button of all("#units button")) button.setAttribute("aria-pressed", button.textContent === energyUnit());
  stations.forEach(showFigures);
  stations.forEach(showCharts);
}

function change(key, value) {
  choose(key, value);
  applyChoices();
}

for (const button of all("#units button")) button.onclick = () => change("unit", button.textContent);
for (const button of all("#periods button")) button.onclick = () => goTo({ period: button.dataset.period });
for (const input of all("nav input")) input.onchange = chooseDates;
one("#theme").onclick = () => change("theme", isDark() ? "light" : "dark");
darkSystem.onchange = applyChoices;
window.onhashchange = readAddress;
applyChoices();
readAddress();
followStatus();
