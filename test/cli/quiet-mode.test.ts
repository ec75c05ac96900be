import { expect, it } from 'vitest';
import { LoadGauge, mayBeLarge } from '../../agent/cli/quiet-mode.js';

/** Whether it is busy after each second, when so many milliseconds of CPU were used in it. */
function verdicts(usedMs: number[]) {
  const gauge = new LoadGauge({ nowMs: 0, cpuMs: 0 });
  let cpuMs = 0;
  return usedMs.map((used, second) => gauge.isBusy({ nowMs: 1000 * (second + 1), cpuMs: (cpuMs += used) }));
}

it('stays quiet through a day of one percent, with a burst each hour', () => {
  const day = Array.from({ length: 86_400 }, (_, second) => (second % 3600 === 0 ? 300 : 10));
  expect(verdicts(day)).not.toContain(true);
});

it('is busy in the first second of a flood, however long it was quiet before', () => {
  expect(verdicts([...Array(3600).fill(0), 1000]).indexOf(true)).toBe(3600);
});

it('is busy within a minute at three percent', () => {
  expect(verdicts(Array(60).fill(30))).toContain(true);
});

it.each([
  [{}, false],
  [{ 'content-length': '4000' }, false],
  [{ 'content-length': '4000000' }, true],
  [{ 'content-length': '4000', 'content-encoding': 'gzip' }, true],
  [{ 'transfer-encoding': 'chunked' }, true],
])('tells from the headers %j whether a body may be large', (headers, isLarge) => {
  expect(mayBeLarge(headers)).toBe(isLarge);
});
