/** Times as tables and notes show them. Each is given in milliseconds since 1970. */

const UNITS: [suffix: string, ms: number][] = [["y", 365 * 86_400_000], ["d", 86_400_000], ["h", 3_600_000], [
  "m",
  60_000,
]];

/** This is the form for programs, which is null where there is no such time. */
export function isoTime(time: number | null | undefined): string | null {
  return typeof time === "number" ? new Date(time).toJSON() : null;
}

export function localDate(time: number): string {
  return isoTime(time - new Date(time).getTimezoneOffset() * 60_000)?.slice(0, 10) ?? "-";
}

export function roughSpan(ms: number): string {
  const [suffix, unit] = UNITS.find(([, unit]) => ms >= unit * 1.5 || (ms >= unit && ms % unit === 0)) ?? ["s", 1000];
  return `${Math.round(ms / unit)}${suffix}`;
}

/** Gives such as "in 2h" or "3d ago". */
export function fromNow(time: number): string {
  const ms = time - Date.now();
  return ms > 0 ? `in ${roughSpan(ms)}` : `${roughSpan(-ms)} ago`;
}
