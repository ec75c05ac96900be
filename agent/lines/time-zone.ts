import { InputError, quote } from '../support/errors.js';

const [MINUTE_MS, DAY_MS] = [60_000, 86_400_000];

/** Turns what a wall clock showed into a moment. */
export class TimeZone {
  private readonly format: Intl.DateTimeFormat | undefined;
  private last = { minute: NaN, offsetsMs: [0] };

  /** An IANA name, or this host's zone. Throws InputError. */
  constructor(name?: string) {
    if (name === undefined) return;
    try {
      this.format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
    } catch {
      throw new InputError(`${quote(name)} is not a time zone. Use an IANA name, such as Europe/Berlin`);
    }
  }

  /** `wallMs` is the reading taken as UTC. In the hour that autumn repeats, the moment nearest `nearMs` is chosen. */
  toUnixMs(wallMs: number, nearMs: number): number {
    const offsetsMs = this.offsetsAt(wallMs);
    const [first, second] = [wallMs - offsetsMs[0]!, wallMs - offsetsMs[offsetsMs.length - 1]!];
    return Math.abs(first - nearMs) <= Math.abs(second - nearMs) ? first : second;
  }

  /** Whether its clocks were this far ahead of UTC when they showed that. */
  shows(wallMs: number, offsetMs: number): boolean {
    return this.offsetsAt(wallMs).includes(offsetMs);
  }

  private offsetsAt(wallMs: number): number[] {
    const minute = Math.floor(wallMs / MINUTE_MS);
    if (minute !== this.last.minute) this.last = { minute, offsetsMs: this.offsetsShowing(wallMs) };
    return this.last.offsetsMs;
  }

  private offsetsShowing(wallMs: number): number[] {
    const [before, after] = [this.offsetMs(wallMs - DAY_MS), this.offsetMs(wallMs + DAY_MS)];
    if (before === after) return [before];
    const fitting = [before, after].filter((offset) => this.offsetMs(wallMs - offset) === offset);
    return fitting.length > 0 ? fitting : [before];
  }

  private offsetMs(unixMs: number): number {
    if (!this.format) return -new Date(unixMs).getTimezoneOffset() * MINUTE_MS;
    const [, sign, hours = 0, minutes = 0] =
      /GMT(?:([+-])(\d\d):(\d\d))?/.exec(this.format.format(unixMs)) ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  }
}
