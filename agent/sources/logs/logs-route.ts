import type { Rejection } from '../../lines/json-line.js';
import { LineReader } from '../../lines/line-reader.js';
import type { Clock } from '../../support/clock.js';
import { InputError } from '../../support/errors.js';
import type { LogRecord } from '../../wad/records.js';
import { ticksFromMs } from '../../wad/ticks.js';
import { asUtf8, bodyLines } from '../body-lines.js';
import { isProtobuf, jsonReply, type RejectedLine, type Route } from '../route.js';
import { jsonBodyValues } from './json-body.js';
import type { LogIntake } from './log-intake.js';

const MOST_REJECTIONS_LISTED = 10_000;
const TOO_LONG: Rejection = { rejected: 'too-long', reason: 'the line is longer than 256 KiB' };
const GZIP_START = '\x1f\x8b';
const OTLP_JSON_START = /^\s*\{\s*"resource(?:Logs|Metrics|Spans)"\s*:\s*\[/;

/**
 * `POST /logs`. A bad line costs only itself, and the reply says which it was. A sender that cannot mend its lines
 * asks for `Prefer: handling=lenient`, and a level or time that means nothing is then kept as a property.
 */
export function logsRoute(intake: LogIntake, clock: Clock): Route {
  return async ({ headers, body }) => {
    const now = ticksFromMs(clock.nowMs());
    const reply = { accepted: 0, rejected: [] as RejectedLine[] };
    const rejections = new Map<string, number>();

    const reader = new LineReader();
    const isLenient = String(headers.prefer).includes('handling=lenient');
    const read = (text: string): LogRecord | Rejection =>
      isLenient ? reader.read(text, now).record : reader.readOrReject(text, now);
    const isJson = /^application\/([\w.-]+\+)?json\b/i.test(headers['content-type'] ?? '');
    refuseOtherFormats(body, headers['content-type'], isJson);
    const utf8 = asUtf8(body);
    const lines = (isJson && (await jsonBodyValues(utf8))) || bodyLines(utf8);

    function* records(): Generator<LogRecord | undefined> {
      for (const { number, text } of lines) {
        const parsed = text === undefined ? TOO_LONG : read(text);
        if ('rejected' in parsed) {
          rejections.set(parsed.rejected, (rejections.get(parsed.rejected) ?? 0) + 1);
          if (reply.rejected.length < MOST_REJECTIONS_LISTED)
            reply.rejected.push({ line: number, reason: parsed.reason });
          yield undefined;
        } else {
          reply.accepted++;
          yield parsed;
        }
      }
    }

    const isNew = await intake.store(records(), headers['idempotency-key']?.toString());
    if (isNew) for (const [reason, count] of rejections) intake.buffer.countRejected(reason, count);
    return jsonReply(reply);
  };
}

/** Read as lines, these would be acknowledged and stored as nonsense, in which redaction cannot find a secret. */
function refuseOtherFormats(body: Buffer, contentType: string | undefined, isJson: boolean): void {
  const start = body.toString('latin1', 0, 64);
  if (isProtobuf(contentType) || (isJson && OTLP_JSON_START.test(start)))
    throw new InputError('this route takes lines. OTLP goes to /v1/logs or /v1/metrics');
  if (start.startsWith(GZIP_START)) throw new InputError('the body is gzip: send Content-Encoding: gzip');
}
