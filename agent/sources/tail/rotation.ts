// The names that logrotate and its like give a log's earlier generations.

/** A rotation takes several steps, and a listing can fall between two of them. */
export const ROTATION_MS = 10_000;

/** `app.log` for `app.log.1`, `app.log-20260131` and `app.log.2026-01-31_12`. */
export function rotatedFrom(name: string): string | undefined {
  return /^(.*?[^\d._-])[._-]\d[\d._T-]*$/.exec(name)?.[1];
}

/** Whether a name is a log's with a number or a date before its extension, as `app-20260131.log` is for `app.log`. */
export function isDatedFormOf(name: string, log: string): boolean {
  const dot = log.lastIndexOf('.');
  return (
    dot > 0 &&
    name.startsWith(log.slice(0, dot)) &&
    name.endsWith(log.slice(dot)) &&
    /^[._-]+\d[\d._T-]*$/.test(name.slice(dot, dot - log.length))
  );
}

/** Such as `app.log`, `app.log.1` and `app-20260131.log`. */
export function haveOneStem(a: string, b: string): boolean {
  return b.startsWith(/^.[^.]*/.exec(a)?.[0] ?? a);
}
