import type { RecordBuffer } from '../../buffer/record-buffer.js';
import type { Clock } from '../../support/clock.js';
import { errorMessage, quote } from '../../support/errors.js';
import type { CounterSample } from '../../wad/records.js';
import { counterRow } from '../../wad/rows.js';
import { ticksFromMs } from '../../wad/ticks.js';
import { otlpRoute } from '../otlp/otlp-route.js';
import { RequestStore } from '../request-store.js';
import type { Route } from '../route.js';
import { readPoint } from './data-point.js';
import { entriesOf, type Entry, RESOURCE_METRICS } from './metrics-request.js';

/** `POST /v1/metrics`. Each point of a gauge or a sum is a sample, at its own time. Any other makes a partial success. */
export function metricsRoute(buffer: RecordBuffer, clock: Clock): Route {
  const requests = new RequestStore<CounterSample>(buffer, {
    lengthOf: ({ name }) => name.length,
    rows: (samples) => samples.map(counterRow),
  });

  return otlpRoute({
    name: 'metrics',
    resources: RESOURCE_METRICS,
    rejectedField: 'rejectedDataPoints',
    entriesOf,
    async store(entries, encoding, key) {
      const now = ticksFromMs(clock.nowMs());
      const rejections = { count: 0, errorMessage: '' };
      const byReason = new Map<string, number>();
      const reject = (metric: string, reason: string, explanation: string): undefined => {
        rejections.count++;
        rejections.errorMessage ||= `${quote(metric)}: ${explanation}`;
        byReason.set(reason, (byReason.get(reason) ?? 0) + 1);
      };
      const read = ({ producer, metric, isTaken, point }: Entry): CounterSample | undefined => {
        if (!isTaken) return reject(metric, 'not-a-gauge-or-sum', 'only gauges and sums are taken');
        try {
          return readPoint(encoding.decode('Point', point), metric, producer, now);
        } catch (error) {
          return reject(metric, 'bad-otlp-point', errorMessage(error));
        }
      };
      function* samples(): Generator<CounterSample | undefined> {
        for (const entry of entries) yield entry && read(entry);
      }
      const isNew = await requests.store(samples(), key);
      if (isNew) for (const [reason, count] of byReason) buffer.countRejected(reason, count);
      return rejections;
    },
  });
}
