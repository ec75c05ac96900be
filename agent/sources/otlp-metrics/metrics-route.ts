import { receiptKey } from '../../buffer/marks.js';
import type { RecordBuffer } from '../../buffer/record-buffer.js';
import { Breather } from '../../support/breather.js';
import type { Clock } from '../../support/clock.js';
import { Serial } from '../../support/concurrency.js';
import { errorMessage, quote } from '../../support/errors.js';
import { counterRow, type Row } from '../../wad/rows.js';
import { ticksFromMs } from '../../wad/ticks.js';
import type { Encoding } from '../otlp/otlp-encoding.js';
import { otlpRoute, type Rejections } from '../otlp/otlp-route.js';
import type { Route } from '../route.js';
import { readPoint } from './data-point.js';
import { entriesOf, type Entry } from './metrics-request.js';

const ROWS_PER_PIECE = 500;

/** `POST /v1/metrics`. Each point of a gauge or a sum is a sample, at its own time. Any other makes a partial success. */
export function metricsRoute(buffer: RecordBuffer, clock: Clock): Route {
  // A repeat may arrive while the first is still being synced.
  const keyed = new Serial();

  /** Each piece has a receipt for the points so far, so that a retry stores only the rest. */
  async function store(
    entries: Iterable<Entry | undefined>,
    encoding: Encoding,
    key?: string,
  ): Promise<Rejections> {
    const receipt = key && receiptKey(key);
    const stored = (receipt && buffer.receipt(receipt)) || 0;
    const [now, breather, piece] = [ticksFromMs(clock.nowMs()), new Breather(), [] as Row[]];
    const rejections = { count: 0, errorMessage: '' };
    let seen = 0;
    const append = (): Promise<void> =>
      buffer.append(piece.splice(0), receipt ? { receipts: [[receipt, seen]] } : {});
    const reject = (metric: string, kind: string, reason: string): void => {
      rejections.count++;
      rejections.errorMessage ||= `${quote(metric)}: ${reason}`;
      if (seen > stored) buffer.countRejected(kind);
    };
    for (const entry of entries) {
      if (breather.isDue) await breather.take();
      if (!entry) continue;
      if (piece.length === ROWS_PER_PIECE) await append();
      const { producer, metric, isTaken, point } = entry;
      seen++;
      try {
        if (!isTaken) reject(metric, 'not-a-gauge-or-sum', 'only gauges and sums are taken');
        const sample = isTaken && readPoint(encoding.decode('Point', point), metric, producer, now);
        if (sample && seen > stored) piece.push(counterRow(sample));
      } catch (error) {
        reject(metric, 'bad-otlp-point', errorMessage(error));
      }
    }
    if (piece.length > 0) await append();
    return rejections;
  }

  return otlpRoute({
    name: 'metrics',
    rejectedField: 'rejectedDataPoints',
    entriesOf,
    store: (entries, encoding, key) =>
      key ? keyed.run(() => store(entries, encoding, key)) : store(entries, encoding),
  });
}
