// Draws the charts that plots.py and summary.py describe, as SVG.

import {
  DAY_MS, HOUR_MS, MINUTE_MS, clockTime, dayAndMonth, element, energyUnit, fullDate, inEnergyUnit, monthAndYear, monthName,
  reading, stampOf, withCode,
} from "./text.js";

const MARGIN = { left: 46, right: 8, top: 22, bottom: 22 };
const COLOURS = 8; // --line0 and so on, in page.css
const MODEL_COLOURS = ["var(--line1)", "var(--quiet)"]; // beside bars
const PATTERNS = { "/": "url(#hatched)", ".": "url(#dotted)" };
const TICK_SPACING_PX = 64;
const VALUE_TICKS = 5;
const LEAST_DRAG_PX = 8;
const BAR_SHARE = 0.8; // of its day or month
const MONTH_MS = 30.44 * DAY_MS;
const DENSE_AFTER_MS = 10 * DAY_MS;
const KILOWATTS_FROM = 10_000;
const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE_MS),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR_MS),
  ...[1, 2, 4, 7, 14].map((n) => n * DAY_MS),
];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 240];
const MAP_COLOURS = [[27, 20, 70], [110, 35, 120], [200, 65, 80], [248, 145, 30], [250, 240, 140]];

const redraws = new WeakMap(); // by plot
const resizes = new ResizeObserver((changes) => changes.forEach((change) => redraws.get(change.target)()));

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Draws now, and again whenever the plot changes its size.
function keepDrawn(plot, draw) {
  redraws.set(plot, () => (plot.isConnected ? draw() : resizes.unobserve(plot)));
  resizes.observe(plot);
  draw();
}

function extremes(values) {
  const known = values.filter((value) => value != null);
  return [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
}

// Axes

// Gives the ends of the axis, and its ticks. A small dip below zero, as at night, costs no whole step.
function valueAxis(low, high) {
  if (low > high) [low, high] = [0, 1]; // there are no values
  if (high - low <= 1e-6 * Math.abs(high)) [low, high] = [low === 0 ? 0 : low - 1, high + 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / VALUE_TICKS));
  const step = [1, 2, 2.5, 5, 10].map((n) => n * power).find((size) => size * VALUE_TICKS >= high - low) ?? 10 * power;
  const bottom = low < 0 && low > -step / 2 ? low : Math.floor(low / step) * step;
  const ticks = [];
  for (let n = Math.ceil(bottom / step - 1e-9); n <= Math.ceil(high / step); n++) ticks.push(Number((n * step).toPrecision(10)));
  return { ends: [bottom, ticks.at(-1)], ticks };
}

function timeTicks([start, end], width, shortest) {
  const least = Math.max(((end - start) * TICK_SPACING_PX) / width, shortest);
  const step = TIME_STEPS.find((size) => size >= least);
  const ticks = [];
  if (step) {
    const midnight = Math.floor(start / DAY_MS) * DAY_MS;
    for (let time = midnight + Math.ceil((start - midnight) / step) * step; time < end; time += step) {
      ticks.push([time, time % DAY_MS ? clockTime(time) : dayAndMonth(time)]);
    }
    return ticks;
  }
  const months = MONTH_STEPS.find((count) => count * MONTH_MS >= 0.7 * least) ?? MONTH_STEPS.at(-1);
  const year = new Date(start).getUTCFullYear();
  for (let month = 0, time; (time = Date.UTC(year, month)) < end; month += months) {
    if (time >= start) ticks.push([time, month % 12 ? monthName(time) : String(year + month / 12)]);
  }
  return ticks;
}

// Makes the SVG with its grid, and the functions that turn times and values into pixels.
function frame(plot, range, axis, unit, shortestTick = 0) {
  const [left, right] = [MARGIN.left, plot.clientWidth - MARGIN.right];
  const [top, bottom] = [MARGIN.top, plot.clientHeight - MARGIN.bottom];
  const [low, high] = axis.ends;
  const x = (time) => left + ((right - left) * (time - range[0])) / (range[1] - range[0]);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const timeAt = (pixel) => range[0] + ((range[1] - range[0]) * (pixel - left)) / (right - left);
  const svg = shape("svg", { role: "img" }, shape("text", { class: "unit", x: 0, y: 12 }, unit));
  for (const tick of axis.ticks) {
    const text = Math.abs(tick) >= 10_000 ? `${tick / 1000}k` : String(tick);
    svg.append(shape("path", { class: "grid", d: `M${left} ${y(tick)}H${right}` }));
    svg.append(shape("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, text));
  }
  for (const [time, text] of timeTicks(range, Math.max(right - left, 1), shortestTick)) {
    const middle = x(time + shortestTick / 2); // under the bar that it names
    svg.append(shape("path", { class: "grid", d: `M${middle} ${shortestTick ? bottom : top}V${bottom + 4}` }));
    if (middle < right - 10) svg.append(shape("text", { x: middle, y: bottom + 17, "text-anchor": "middle" }, text));
  }
  return { svg, x, y, timeAt, left, right, top, bottom };
}

// Marks

// Gives the places of each stretch of values that has no gap.
function stretches(values) {
  const found = [];
  values.forEach((value, n) => {
    if (value == null) return;
    if (values[n - 1] == null) found.push([]);
    found.at(-1).push(n);
  });
  return found;
}

function curve(line, { x, y }, isFilled) {
  const points = (places, values) => places.map((n) => `${x(line.x[n]).toFixed(1)} ${y(values[n]).toFixed(1)}`).join("L");
  const floor = line.low ?? (isFilled ? line.y.map(() => 0) : null);
  const edges = line.low ? [line.y, line.low] : [line.y];
  return stretches(line.y).flatMap((places) => {
    if (places.length === 1) { // a value between two gaps makes no line
      return edges.map((values) => shape("circle", { class: "dot", cx: x(line.x[places[0]]), cy: y(values[places[0]]), r: 1.8 }));
    }
    const band = floor ? [shape("path", { class: "band", d: `M${points(places, line.y)}L${points([...places].reverse(), floor)}Z` })] : [];
    return [...band, ...edges.map((values) => shape("path", { class: line.model ? "curve model" : "curve", d: `M${points(places, values)}` }))];
  });
}

function bars(chart, line, { x, y }) {
  const width = BAR_SHARE * (x(chart.period === "month" ? MONTH_MS : DAY_MS) - x(0));
  return line.y.flatMap((value, n) => {
    if (value == null) return [];
    const left = x(line.x[n]) - width / 2;
    if (line.model) return [shape("path", { class: "mark", d: `M${left} ${y(value)}h${width}` })];
    const box = { x: left, width, y: Math.min(y(value), y(0)), height: Math.max(Math.abs(y(value) - y(0)), 1) };
    const pattern = PATTERNS[chart.patterns?.[n]];
    const bar = shape("rect", { ...box, class: chart.pale[n] ? "bar pale" : "bar" });
    return pattern ? [bar, shape("rect", { ...box, fill: pattern })] : [bar];
  });
}

// A clear sky has the colour of the sensor that it is `of`.
function colourOf(chart, line) {
  if (chart.pale && line.model) return MODEL_COLOURS[line.name === "predicted" ? 0 : 1];
  const owners = chart.lines.filter((other) => !other.of);
  const place = line.of ? owners.findIndex((other) => other.name === line.of) : owners.indexOf(line);
  return `var(--line${place % COLOURS})`;
}

function swatch(chart, line) {
  const made = element("i", [], line.model && !chart.pale ? "swatch model" : "swatch");
  made.style.color = colourOf(chart, line);
  return made;
}

// Pointing and dragging

// `describe` gives the content of the tip for a time and a height. `zoom` takes a span, and `open` a time.
function follow(plot, view, describe, zoom, open) {
  const cursor = shape("rect", { class: "cursor", y: view.top, height: view.bottom - view.top, width: 0 });
  const tip = element("div", [], "tip");
  tip.hidden = true;
  view.svg.append(cursor);
  plot.append(tip);
  const pixelOf = (event) => Math.min(Math.max(event.clientX - plot.getBoundingClientRect().left, view.left), view.right - 0.01);
  let dragStart = null;
  plot.onpointermove = (event) => {
    const pixel = pixelOf(event);
    cursor.setAttribute("x", Math.min(pixel, dragStart ?? pixel));
    cursor.setAttribute("width", Math.max(Math.abs(pixel - (dragStart ?? pixel)), 1.5));
    tip.replaceChildren(...describe(view.timeAt(pixel), event.clientY - plot.getBoundingClientRect().top));
    tip.hidden = false;
    const isLeft = pixel < plot.clientWidth / 2;
    Object.assign(tip.style, { left: isLeft ? "" : `${view.left}px`, right: isLeft ? "0" : "" });
  };
  plot.onpointerdown = (event) => {
    plot.onpointermove(event);
    if (event.pointerType !== "mouse" || event.button !== 0) return; // a finger reads values, and scrolls the page
    dragStart = pixelOf(event);
    plot.setPointerCapture(event.pointerId);
  };
  plot.onpointerup = (event) => {
    if (dragStart == null) return;
    const [left, right] = [dragStart, pixelOf(event)].sort((a, b) => a - b);
    dragStart = null;
    if (right - left >= LEAST_DRAG_PX) zoom({ from: stampOf(view.timeAt(left)), to: stampOf(view.timeAt(right)) });
    else open?.(view.timeAt(left));
  };
  plot.onpointerleave = plot.onpointercancel = (event) => {
    if (event.type === "pointerleave" && event.pointerType !== "mouse") return; // the tip stays when a finger lifts
    tip.hidden = true;
    cursor.setAttribute("width", 0);
  };
}

function nearest(times, time) {
  return times.reduce((best, other, n) => (Math.abs(other - time) < Math.abs(times[best] - time) ? n : best), 0);
}

function valuesAt(chart, lines, time, zone) {
  const times = chart.lines[0].x;
  const place = nearest(times, time);
  const at = times[place];
  const isByDay = chart.period === "day" || times[1] - times[0] > DAY_MS / 2;
  let heading = isByDay ? fullDate(at) : `${fullDate(at)}, ${clockTime(at)} (${zone})`;
  if (chart.period === "month") heading = monthAndYear(at);
  const rows = lines.map((line) => {
    const n = nearest(line.x, at);
    const value = line.low ? `${reading(line.low[n])} to ${reading(line.y[n])}` : reading(line.y[n]);
    return element("p", [swatch(chart, line), `${line.label} `, element("b", `${value} ${chart.unit}`)]);
  });
  return [element("small", heading), ...rows, element("small", chart.sentences?.[place] ?? "")];
}

// Charts

function inShownUnits(chart) {
  const converted = (unit, convert) => {
    const lines = chart.lines.map((line) => ({ ...line, y: line.y.map((value) => (value == null ? null : convert(value))) }));
    return { ...chart, unit, lines };
  };
  if (chart.pale) return converted(chart.unit.replace("MJ", energyUnit()), inEnergyUnit);
  const isLarge = chart.unit === "W" && chart.lines.some((line) => line.y.some((value) => value >= KILOWATTS_FROM));
  return isLarge ? converted("kW", (watts) => watts / 1000) : chart;
}

function drawPlot(plot, chart, lines, { range, zone }, showSpan) {
  const values = lines.flatMap((line) => [line.y, line.low ?? []].flat());
  const axis = valueAxis(...extremes(chart.pale ? [0, ...values] : values));
  const view = frame(plot, range, axis, chart.unit, { day: DAY_MS, month: MONTH_MS }[chart.period]);
  view.svg.setAttribute("aria-label", chart.title);
  view.svg.classList.toggle("dense", range[1] - range[0] > DENSE_AFTER_MS);
  const [width, height] = [Math.max(view.right - view.left, 0), plot.clientHeight];
  const clipped = shape("svg", { x: view.left, width, height, viewBox: `${view.left} 0 ${width} ${height}` });
  for (const line of lines) {
    const isFilled = line === lines[0] && !line.model && ["W/m²", "W", "kW"].includes(chart.unit) && axis.ends[0] <= 0;
    const group = shape("g", { "data-name": line.name }, ...(chart.pale ? bars(chart, line, view) : curve(line, view, isFilled)));
    group.style.color = colourOf(chart, line);
    clipped.append(group);
  }
  view.svg.append(clipped);
  if (values.every((value) => value == null)) {
    view.svg.append(shape("text", { x: "50%", y: "45%", "text-anchor": "middle" }, "There are no values in this span."));
  }
  plot.replaceChildren(view.svg);
  const open = chart.period && ((time) => showSpan({ period: chart.period, date: stampOf(time).slice(0, 10) }));
  follow(plot, view, (time) => valuesAt(chart, lines, time, zone), showSpan, open);
}

function drawChart(figure, given, data, showSpan) {
  const chart = inShownUnits(given);
  const [caption, plot, legend] = figure.children;
  const hidden = (figure.hiddenLines ??= new Set());
  const keyOf = (line) => `${chart.title}/${line.name}`;
  caption.replaceChildren(chart.title, element("small", withCode(chart.note)));
  legend.replaceChildren(...chart.lines.map((line) => {
    const button = element("button", [swatch(chart, line), line.label]);
    button.setAttribute("aria-pressed", !hidden.has(keyOf(line)));
    button.onclick = () => {
      if (!hidden.delete(keyOf(line))) hidden.add(keyOf(line));
      drawChart(figure, given, data, showSpan);
    };
    return button;
  }));
  keepDrawn(plot, () => drawPlot(plot, chart, chart.lines.filter((line) => !hidden.has(keyOf(line))), data, showSpan));
}

// `data` has the `range` of times and the `zone`. `showSpan` is called with the query of a span that the visitor picks.
export function drawCharts(container, charts, data, showSpan) {
  const figures = container.children;
  while (figures.length > charts.length) container.lastChild.remove();
  while (figures.length < charts.length) {
    container.append(element("figure", [element("figcaption"), element("div", [], "plot"), element("div", [], "legend")]));
  }
  charts.forEach((chart, place) => drawChart(figures[place], chart, data, showSpan));
}

// The map by day and hour

function mapColour(share) {
  const place = Math.min(share, 0.9999) * (MAP_COLOURS.length - 1);
  const [below, above] = MAP_COLOURS.slice(Math.floor(place));
  return `rgb(${below.map((part, n) => Math.round(part + (above[n] - part) * (place % 1)))})`;
}

export function drawMap(plot, map, showSpan) {
  const range = [Date.parse(map.days[0]), Date.parse(map.days.at(-1)) + DAY_MS];
  const [low, high] = extremes(map.cells.flat());
  const hours = map.cells.length;
  const canvas = Object.assign(element("canvas"), { width: map.days.length, height: hours });
  const pen = canvas.getContext("2d");
  map.cells.forEach((row, hour) => row.forEach((value, day) => {
    if (value == null) return;
    pen.fillStyle = mapColour((value - low) / (high - low || 1));
    pen.fillRect(day, hours - 1 - hour, 1, 1);
  }));
  keepDrawn(plot, () => {
    const view = frame(plot, range, { ends: [0, hours], ticks: [0, 6, 12, 18, 24] }, "Hour", DAY_MS);
    const [width, height] = [view.right - view.left, view.bottom - view.top];
    canvas.style.cssText = `left: ${view.left}px; top: ${view.top}px; width: ${width}px; height: ${height}px`;
    if (low <= high) view.svg.append(...mapKey(view.right, reading(low), `${reading(high)} ${map.unit}`));
    plot.replaceChildren(view.svg, canvas);
    const describe = (time, pixel) => {
      const hour = Math.min(Math.max(Math.floor((hours * (view.bottom - pixel)) / height), 0), hours - 1);
      const value = map.cells[hour][Math.floor((time - range[0]) / DAY_MS)];
      return [element("small", `${fullDate(time)}, ${hour} to ${hour + 1} h`), element("p", element("b", `${reading(value)} ${map.unit}`))];
    };
    follow(plot, view, describe, showSpan, (time) => showSpan({ period: "day", date: stampOf(time).slice(0, 10) }));
  });
}

function mapKey(right, lowest, highest) {
  const [steps, stepPx, textPx] = [20, 4, 80];
  const left = right - textPx - steps * stepPx;
  const box = (n) => shape("rect", { x: left + n * stepPx, y: 4, width: stepPx + 0.5, height: 9, fill: mapColour(n / (steps - 1)) });
  return [
    shape("text", { x: left - 5, y: 12, "text-anchor": "end" }, lowest),
    ...Array.from({ length: steps }, (_, n) => box(n)),
    shape("text", { x: right - textPx + 5, y: 12 }, highest),
  ];
}
