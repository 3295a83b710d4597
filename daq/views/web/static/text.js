// Numbers, dates and elements. Users' text reaches the page only through text nodes.

export const MISSING = "–";
export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
const MJ_PER_KWH = 3.6;

// What the visitor chose. The browser keeps it, unless its storage is switched off.
const chosen = {};

export function choice(key) {
  try {
    return chosen[key] ?? localStorage.getItem(key);
  } catch {
    return null;
  }
}

export function choose(key, value) {
  chosen[key] = value;
  try {
    localStorage.setItem(key, value);
  } catch {
    // Then it holds until the page is closed.
  }
}

export function number(value, decimals = 1) {
  if (value == null) return MISSING;
  const text = value.toFixed(Math.abs(value) >= 1000 ? 0 : decimals).replace(/^-(?=[0.]+$)/, "");
  return Math.abs(value) >= 10_000 ? text.replace(/\B(?=(\d{3})+$)/g, "\u202f") : text;
}

// Gives about four digits.
export function reading(value) {
  if (value == null) return MISSING;
  const size = Math.abs(value);
  if (size < 1) return String(Number(value.toPrecision(2)));
  return number(value, size < 10 ? 2 : 1);
}

export const percent = (share) => (share == null ? MISSING : `${Math.round(100 * share)} %`);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const energyUnit = () => (choice("unit") === "kWh" ? "kWh" : "MJ");
export const inEnergyUnit = (mj) => (mj != null && energyUnit() === "kWh" ? mj / MJ_PER_KWH : mj);
export const energy = (mj, decimals = 1) => number(inEnergyUnit(mj), decimals);

export function age(seconds) {
  const ms = 1000 * seconds;
  if (seconds < 100) return `${Math.round(seconds)} s`;
  if (ms < 100 * MINUTE_MS) return `${Math.round(ms / MINUTE_MS)} min`;
  return ms < 2 * DAY_MS ? `${Math.round(ms / HOUR_MS)} h` : `${Math.round(ms / DAY_MS)} d`;
}

// Times are the station's wall clock. They are treated as UTC, so that the visitor's own zone never moves them.

const formatter = (parts) => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...parts }).format;
export const fullDate = formatter({ day: "numeric", month: "short", year: "numeric" });
export const dayAndMonth = formatter({ day: "numeric", month: "short" });
export const monthAndYear = formatter({ month: "long", year: "numeric" });
export const monthName = formatter({ month: "short" });
export const clockTime = formatter({ hour: "2-digit", minute: "2-digit" });
export const wallClock = (stamp) => Date.parse(stamp.includes("T") ? `${stamp.slice(0, 19)}Z` : stamp);
export const stampOf = (ms) => new Date(ms).toISOString().slice(0, 19);

export function dates(firstDay, lastDay) {
  const [first, last] = [wallClock(firstDay), wallClock(lastDay)];
  if (first === last) return fullDate(first);
  const isOneYear = firstDay.slice(0, 4) === lastDay.slice(0, 4);
  return `${(isOneYear ? dayAndMonth : fullDate)(first)} to ${fullDate(last)}`;
}

// `content` is text, an element, or a list of those.
export function element(tag, content = [], className = "") {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...[content].flat(Infinity));
  return made;
}

// Gives the pieces of a sentence, with what stands in backquotes as code.
export function withCode(sentence) {
  return sentence.split("`").map((piece, place) => (place % 2 ? element("code", piece) : piece));
}
