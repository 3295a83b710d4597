// The words and figures of a station: its state, its cards, its findings and its table of channels.

import {
  MISSING, age, clockTime, counted, dates, dayAndMonth, element, energy, energyUnit, fullDate, inEnergyUnit, number, percent,
  reading, wallClock, withCode,
} from "./text.js";

const TARGET_VERDICTS = { reached: "is reached", yes: "will be reached", maybe: "may be reached", no: "will not be reached" };
const MOST_FINDINGS_UNFOLDED = 3;
const WHOLE = 0.995; // a coverage that is not worth a mention

const labelOf = (status, name) => status.channels[name].label || name;
const current = (channel) => (channel.flags.includes("stale") ? null : channel.value);
const bound = (heat) => (heat.q_basis.includes("lower-bound") ? "≥ " : "");

function card(title, value, unit, ...notes) {
  const small = notes.filter(Boolean).map((note) => element("small", note));
  return element("div", [element("small", title), element("b", [value, element("span", ` ${unit}`)]), small]);
}

// Is all well?

function doubts(status) {
  if (!status.running) return [];
  const channels = Object.entries(status.channels);
  const silent = channels.filter(([, channel]) => current(channel) == null).map(([name]) => labelOf(status, name));
  const flagged = channels
    .filter(([, channel]) => current(channel) != null && channel.flags.length > 0)
    .map(([name, channel]) => `${labelOf(status, name)} is flagged: ${channel.flags.join(", ")}.`);
  return silent.length ? [`There is no reading from ${silent.join(", ")}.`, ...flagged] : flagged;
}

// Gives the words, and the class that colours them.
export function state(status) {
  if (status.is_archive) return ["Archive", "calm"];
  if (!status.running) return ["✕ Not recording", "bad"];
  if (status.alarms.length > 0) return [`⚠ Recording, with ${counted(status.alarms.length, "alarm")}`, "bad"];
  if (status.warnings.length + doubts(status).length > 0) return ["⚠ Recording, but needs a look", "warn"];
  return ["✓ Recording, and all is well", "good"];
}

export function clock(status) {
  if (!status.running) return status.records ? `Records from ${dates(...status.records)}` : "There are no records yet.";
  const now = wallClock(status.time);
  return `${fullDate(now)}, ${clockTime(now)} at the station`;
}

export function alarms(status) {
  return [
    ...status.alarms.map((alarm) => element("p", withCode(alarm.message), "alarm")),
    ...[...status.warnings, ...doubts(status)].map((message) => element("p", withCode(message), "alarm mild")),
  ];
}

// Now and today

function waterCard(status, name, collector) {
  const temperature = (channel) => number(current(status.channels[channel]));
  if (collector.ends) {
    const [inlet, outlet] = collector.ends;
    return card(`Outlet of ${name} now`, temperature(outlet), "°C", `inlet ${temperature(inlet)} °C`);
  }
  const probes = collector.probes.length > 1 ? collector.probes : [];
  const each = probes.map((probe) => `${labelOf(status, probe)} ${temperature(probe)} °C`);
  return card(`${probes.length ? "Mean water" : "Water"} of ${name}`, number(collector.temperature), "°C", ...each);
}

function heatCard(title, heat, ...notes) {
  const decimals = inEnergyUnit(heat.q_uncertainty) < 100 ? 1 : 0;
  const uncertainty = heat.q_uncertainty == null ? "" : `±${energy(heat.q_uncertainty, decimals)} ${energyUnit()}`;
  const models = [["predicted", heat.q_predicted], ["clear sky", heat.q_clear]].filter(([, q]) => q != null);
  return card(
    title, bound(heat) + energy(heat.q), energyUnit(),
    [heat.q_grade, uncertainty].filter(Boolean).join(", "),
    models.map(([model, q]) => `${model} ${energy(q)}`).join(", "),
    ...notes,
  );
}

function irradianceCards(status) {
  const today = status.today;
  const channel = status.channels[today.channel];
  if (!channel) return [];
  const label = labelOf(status, today.channel);
  const clear = today.irradiation_clear == null ? "" : `clear sky ${energy(today.irradiation_clear, 2)}`;
  const part = today.irradiation != null && today.coverage < WHOLE ? `${percent(today.coverage)} of the time measured` : "";
  return [
    card(`${label} now`, number(current(channel), 0), "W/m²", channel.clear_sky != null && `clear sky ${number(channel.clear_sky, 0)}`),
    card("Irradiation today", energy(today.irradiation, 2), `${energyUnit()}/m²`, clear, part),
  ];
}

function efficiencyCards(name, heat) {
  if (heat.efficiency == null) return [];
  const fraction = heat.solar_fraction != null && `solar fraction ${percent(heat.solar_fraction)}`;
  const check = heat.power_check_hours > 0 && `power check ${percent(heat.power_check)}, with its safety factor`;
  return [card(`Efficiency of ${name}`, number(100 * heat.efficiency, 0), "%", fraction, check)];
}

function drawnAndBackupCards(name, heat, when = "") {
  const all = [];
  if (heat.q_drawn > 0) all.push(card(`Drawn from ${name}${when}`, energy(heat.q_drawn), energyUnit(), "as hot water"));
  if (heat.q_backup != null) all.push(card(`Backup of ${name}${when}`, energy(heat.q_backup), energyUnit(), "not counted in Q"));
  return all;
}

function pipeCards(name, collector) {
  const ends = ["inlet", "outlet"].filter((end) => end in collector);
  if (ends.length === 0) return [];
  return [card(`Collector of ${name}`, ends.map((end) => number(collector[end])).join(" → "), "°C", ends.join(" → "))];
}

function outlookCards(name, outlook) {
  if (!outlook) return [];
  const verdict = TARGET_VERDICTS[outlook.target];
  const tank = `water ${number(outlook.temperature_low, 0)}–${number(outlook.temperature_high, 0)} °C`;
  const heat = outlook.q_low == null ? MISSING : `${energy(Math.max(outlook.q_low, 0))}–${energy(outlook.q_high)}`;
  return [card(`Heat of ${name} by sunset`, heat, energyUnit(), verdict && `${tank}; the target ${verdict}`)];
}

function pastCards(name, collector) {
  return [["yesterday", collector.yesterday], ["this month", collector.month]]
    .filter(([, heat]) => heat.q != null)
    .map(([when, heat]) => card(`Heat of ${name} ${when}`, bound(heat) + energy(heat.q), energyUnit(), heat.q_grade));
}

// The large cards: how hot the water is, and how much heat came today.
export function answers(status) {
  const all = Object.entries(status.collectors).flatMap(([name, collector]) => [
    waterCard(status, name, collector),
    heatCard(`Heat of ${name} ${collector.q_so_far ? "so far today" : "today"}`, collector),
  ]);
  return all.length ? all : irradianceCards(status);
}

export function details(status) {
  const collectors = Object.entries(status.collectors);
  if (collectors.length === 0) return [];
  const ofCollectors = collectors.flatMap(([name, collector]) => [
    ...outlookCards(name, collector.outlook),
    ...efficiencyCards(name, collector),
    ...pastCards(name, collector),
    ...drawnAndBackupCards(name, collector, " today"),
    ...pipeCards(name, collector),
  ]);
  return [...irradianceCards(status), ...ofCollectors];
}

// Takes pairs of a collector's name and its figures. That a Q is measured needs no note.
export function notes(collectors) {
  return collectors.flatMap(([name, heat]) => {
    const text = [heat.q_grade === "measured" ? "" : heat.q_note, ...(heat.advice ?? [])].join(" ").trim();
    return text ? [element("p", [element("b", name), ": ", withCode(text)])] : [];
  });
}

// A span

export function totals(summary) {
  const heat = summary.heat.flatMap((one) => {
    const days = one.days_with_q < one.days && `on ${one.days_with_q} of ${counted(one.days, "day")}`;
    const best = one.best_day && card(`Best day of ${one.name}`, energy(one.best_day.q), energyUnit(), fullDate(wallClock(one.best_day.date)));
    return [heatCard(`Heat of ${one.name}`, one, days), ...efficiencyCards(one.name, one), best ?? [], ...drawnAndBackupCards(one.name, one)].flat();
  });
  const irradiation = summary.irradiation.map((one) => {
    const clear = one.clear != null && `clear sky ${energy(one.clear)}`;
    const part = one.coverage != null && one.coverage < WHOLE && `${percent(one.coverage)} of the daylight measured`;
    return card(`Irradiation of ${one.label}`, energy(one.measured), `${energyUnit()}/m²`, clear, part);
  });
  return [...heat, ...irradiation];
}

export function findings(diagnosis) {
  if (!diagnosis.has_data) return diagnosis.notes.map((note) => element("p", withCode(note)));
  const each = diagnosis.findings.map((one) => {
    const when = element("small", ` ${dates(one.first_day, one.last_day)}${one.is_over ? "; it is over" : ""}`);
    const more = element("details", [element("summary", [element("b", withCode(one.summary)), when]), withCode(`${one.evidence} ${one.advice}`)]);
    return element("div", more, "finding");
  });
  const heading = element("summary", element("b", `The diagnosis has ${each.length} findings in this span.`));
  const found = each.length > MOST_FINDINGS_UNFOLDED ? [element("div", element("details", [heading, each]), "finding")] : each;
  const verdict = found.length ? "" : "The diagnosis found no fault in this span. ";
  if (diagnosis.notes.length === 0) return found.length ? found : [element("p", verdict)];
  const title = element("summary", `${verdict}See what could not be judged.`);
  return [...found, element("details", [title, diagnosis.notes.map((note) => element("p", withCode(note)))])];
}

function nowCell(channel) {
  if (!channel) return element("td");
  const isStale = channel.flags.includes("stale");
  const remarks = channel.flags.map((flag) => (flag === "stale" ? `${age(channel.age_s)} old` : flag));
  return element("td", [reading(channel.value), remarks.map((remark) => element("small", remark, "bad"))], isStale ? "quiet" : "");
}

// With `showsNow` the table has the newest readings. The `summary` may still be on its way.
export function channelRows(status, summary, showsNow, isOneDay) {
  const when = (ms) => (isOneDay ? clockTime(ms) : `${dayAndMonth(ms)} ${clockTime(ms)}`);
  const extreme = (one) => element("td", one ? [reading(one.value), element("small", when(wallClock(one.time)))] : MISSING);
  const heads = ["", ...(showsNow ? ["Now"] : []), "Lowest", "Mean", "Highest"];
  const rows = Object.entries(summary?.channels ?? status.channels).map(([name, channel]) => {
    const part = channel.coverage < WHOLE ? element("small", `${percent(channel.coverage)} measured`) : [];
    return element("tr", [
      element("td", [channel.label || name, element("small", channel.unit)]),
      showsNow ? nowCell(status.channels[name]) : [],
      extreme(channel.lowest),
      element("td", [reading(channel.mean), part]),
      extreme(channel.highest),
    ]);
  });
  return [element("tr", heads.map((head) => element("th", head))), ...rows];
}
