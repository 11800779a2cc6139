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

/**
 * The last second of the local day in a date field.
 * @param {HTMLInputElement} field
 */
export function endOfDay(field) {
  return field.value ? new Date(`${field.value}T23:59:59`).getTime() / 1000 : null;
}

/**
 * The local day of a time, as a date field wants it.
 * @param {number} seconds
 */
export function fieldDate(seconds) {
  const offset = new Date(seconds * 1000).getTimezoneOffset() * 60;
  return new Date((seconds - offset) * 1000).toJSON()?.slice(0, 10);
}
