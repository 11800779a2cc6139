const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  const value = bytes / 1024 ** power;
  return `${value.toLocaleString(undefined, { maximumFractionDigits: value < 100 ? 1 : 0 })} ${UNITS[power]}`;
}

/**
 * @param {Intl.DateTimeFormat} style
 * @param {number | null | undefined} seconds
 */
function time(style, seconds) {
  const date = new Date((seconds ?? NaN) * 1000);
  return Number.isNaN(date.getTime()) ? "" : style.format(date);
}

/** @param {number | null | undefined} seconds Since 1970. */
export const day = (seconds) => time(DAY, seconds);

/** @param {number | null | undefined} seconds Since 1970. */
export const moment = (seconds) => time(MOMENT, seconds);

/** @param {number | null} seconds Since 1970. */
export const hasPassed = (seconds) => seconds !== null && seconds * 1000 <= Date.now();

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number} seconds Rounded down, so that it never promises too much. */
export function duration(seconds) {
  const units = Object.entries({ day: 86_400, hour: 3600, minute: 60 });
  const [unit, length] = units.find(([, length]) => seconds >= length) ?? ["second", 1];
  return count(Math.floor(seconds / length), unit);
}

/** @param {{name: string}[]} entries */
export const described = (entries) =>
  entries.length === 1 ? `“${entries[0].name}”` : count(entries.length, "item");

/**
 * The last second of the local day in a date field.
 * @param {HTMLInputElement} field
 */
export function endOfDay(field) {
  return field.value ? new Date(`${field.value}T23:59:59`).getTime() / 1000 : null;
}

/**
 * A local time, as a field for a date and time wants it.
 * @param {number} seconds
 */
export function fieldTime(seconds) {
  const offset = new Date(seconds * 1000).getTimezoneOffset() * 60;
  return new Date((seconds - offset) * 1000).toJSON()?.slice(0, 19);
}

/** @param {number} seconds */
export const fieldDate = (seconds) => fieldTime(seconds)?.slice(0, 10);

/** @param {string} text */
export const base64 = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
