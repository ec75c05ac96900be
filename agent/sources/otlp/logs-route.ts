import type { Clock } from '../../support/clock.js';
import { errorMessage } from '../../support/errors.js';
import type { LogRecord } from '../../wad/records.js';
import { ticksFromMs } from '../../wad/ticks.js';
import type { LogIntake } from '../logs/log-intake.js';
import type { Route } from '../route.js';
import type { Encoding } from './otlp-encoding.js';
import { type Origin, readRecord, resourceOrigin, withScope } from './otlp-record.js';
import { otlpRoute } from './otlp-route.js';
import { heading, type Steps, within } from './otlp-walk.js';

interface Entry {
  origin: Origin;
  message: unknown;
}

const RESOURCE_LOGS = { name: 'resourceLogs', number: 1 };
const SCOPE_LOGS = { name: 'scopeLogs', number: 2 };
const LOG_RECORDS = { name: 'logRecords', number: 2 };

/** `POST /v1/logs`. */
export function otlpLogsRoute(intake: LogIntake, clock: Clock): Route {
  return otlpRoute({
    name: 'logs',
    resources: RESOURCE_LOGS,
    rejectedField: 'rejectedLogRecords',
    entriesOf,
    async store(entries, encoding, key) {
      const now = ticksFromMs(clock.nowMs());
      const rejections = { count: 0, errorMessage: '' };
      let number = 0;
      const read = ({ message, origin }: Entry): LogRecord | undefined => {
        number++;
        try {
          return readRecord(encoding.decode('Record', message), origin, now);
        } catch (error) {
          rejections.count++;
          rejections.errorMessage ||= `record ${number}: ${errorMessage(error)}`;
          return undefined;
        }
      };
      function* records(): Generator<LogRecord | undefined> {
        for (const entry of entries) yield entry && read(entry);
      }
      const isNew = await intake.store(records(), key);
      if (isNew && rejections.count > 0) intake.buffer.countRejected('bad-otlp-record', rejections.count);
      return rejections;
    },
  });
}

function entriesOf(request: unknown, encoding: Encoding): Steps<Entry> {
  return within(encoding, request, RESOURCE_LOGS, function* (ofResource) {
    const resource = resourceOrigin(yield* heading(encoding, ofResource, 'Resource'));
    yield* within(encoding, ofResource, SCOPE_LOGS, function* (ofScope) {
      const origin = withScope(resource, yield* heading(encoding, ofScope, 'Scope'));
      for (const message of encoding.parts(ofScope, LOG_RECORDS, true))
        yield message === undefined ? undefined : { origin, message };
    });
  });
}
