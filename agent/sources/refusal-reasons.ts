// Why the agent refuses a request or a record, and what to do about each.

/**
 * What a refusal costs. After a `loss` the sender does not try again, and after a `delay` it should. `none` is for what
 * the agent does not collect at all, which a correct sender may offer all day.
 */
export type Consequence = 'loss' | 'delay' | 'none';

interface Explanation {
  consequence: Consequence;
  advice: string;
}

const loss = (advice: string): Explanation => ({ consequence: 'loss', advice });
const delay = (advice: string): Explanation => ({ consequence: 'delay', advice });
const uncollected = (advice: string): Explanation => ({ consequence: 'none', advice });

const SEE_REPLY = 'The reply to the sender says what is wrong.';

export const REQUEST_REASONS = {
  malformed: loss(`Its body could not be read. ${SEE_REPLY}`),
  'cut-short': loss('The sender hung up before the end of its body. Check its time-out.'),
  'not-http': loss(
    'The agent speaks plain HTTP/1.1, without TLS or gRPC. For OTLP, set the protocol to http/protobuf.',
  ),
  'no-token': loss("Send the agent's token as Authorization: Bearer TOKEN."),
  forbidden: loss(
    'Web pages may not use this port. Without a token it must be addressed as localhost or 127.0.0.1.',
  ),
  'no-such-route': loss('Logs go to POST /logs or /v1/logs, and counters to POST /counters or /v1/metrics.'),
  traces: uncollected('The agent does not collect traces. Set OTEL_TRACES_EXPORTER=none in the sender.'),
  'wrong-method': loss('Send records with POST.'),
  'too-slow': loss('A request has 10 s for its headers and five minutes in all, and may be silent for 70 s.'),
  'too-large': loss(
    'A body may be 16 MiB, before and after gzip, and the headers 16 KiB. Send smaller batches.',
  ),
  'unsupported-type': loss(
    'Content-Encoding must be gzip or absent, and OTLP needs a Content-Type of JSON or protobuf.',
  ),
  'internal-error': loss("The agent's own log has the cause."),
  unavailable: delay(
    'The sender was asked to try again, but some give up within seconds. If no other problem says why, send less at a time.',
  ),
  'too-many-connections': delay(
    'HTTP has room for 1,024 connections, and syslog for 256. Have senders share them.',
  ),
};

export type RequestReason = keyof typeof REQUEST_REASONS;

/** A reason that is missing here, such as `disk-full`, is reported by the part that it concerns. */
export const RECORD_REASONS: Record<string, Explanation | undefined> = {
  'bad-level': loss(`A level is not one that the agent knows. ${SEE_REPLY}`),
  'bad-time': loss(`A time is neither ISO 8601 nor Unix time. ${SEE_REPLY}`),
  'too-long': loss('A line may be 256 KiB. Have the sender cut or split longer ones.'),
  'too-deep': loss('Their JSON is nested too deeply. Have the sender flatten it.'),
  malformed: loss('They could not be read. If they came by HTTP, the reply says what is wrong.'),
  'bad-otlp-record': loss(
    `They are not log records, or have a bad time or too many values. Check that only logs go to /v1/logs. ${SEE_REPLY}`,
  ),
  'bad-otlp-point': loss(
    `A point needs a finite value, a time from 30 days ago to a day ahead, and a name that fits 1,024 characters with its attributes. ${SEE_REPLY}`,
  ),
  'not-a-gauge-or-sum': uncollected(
    'The agent does not collect histograms or summaries. A view in the sender can drop them.',
  ),
  'too-many-names': loss('At most 10,000 counters can be supplied. Keep ids out of their names.'),
  overloaded: loss(
    'They came faster than they could be stored, from a source that cannot wait. Prefer TCP to UDP.',
  ),
  'udp-overflow': loss('The kernel had no room for the datagrams. Prefer TCP, or raise net.core.rmem_max.'),
  overwritten: loss(
    'The system deleted them before they were read. Give its journal or event log more room.',
  ),
};
