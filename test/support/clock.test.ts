import { getEventListeners } from 'node:events';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { slept, systemClock } from '../../agent/support/clock.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it('sleeps for longer than one timer can, and leaves no listener behind', async () => {
  const [{ signal }, ended] = [new AbortController(), vi.fn()];
  void systemClock.sleep(2 ** 32, signal).then(ended);
  await vi.advanceTimersByTimeAsync(2 ** 32 - 1);
  expect(ended).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(ended).toHaveBeenCalled();
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

it('ends a sleep when its signal aborts, or has already, and leaves no timer behind', async () => {
  const controller = new AbortController();
  const sleeping = slept(systemClock, Infinity, controller.signal);
  controller.abort();
  expect([await sleeping, await slept(systemClock, 1, controller.signal)]).toEqual([false, false]);
  expect(vi.getTimerCount()).toBe(0);
});
