// Both encodings arrive here in the shape of OTLP's JSON. None of it is trusted to have the right type.
import { InputError } from '../../support/errors.js';
import type { CounterSample } from '../../wad/records.js';
import { type Ticks, TICKS_PER_SECOND, ticksFromUnixNanoseconds } from '../../wad/ticks.js';
import { CounterPath, formatCounterName } from '../counters/counter-path.js';
import { field, listField } from '../otlp/otlp-record.js';

/** Whose metrics these are. */
export interface Producer {
  service: string;
  /** The role and instance of the agent that relayed them, if one did. */
  relay?: string;
}

/** No counter's name is this long, so there is no need to work on more of any part. */
export const LONGEST_NAME = 1025;

const NO_RECORDED_VALUE = 1;
const DAY = 86_400n * TICKS_PER_SECOND;
// Roll-ups make a table for each ten days, so a sender with a wild clock is refused.
const ACCEPTED = { before: 30n * DAY, after: DAY };

export function readProducer(resource: unknown): Producer {
  const attributes = new Map(readAttributes(resource));
  const [role, instance] = [attributes.get('monagent.role'), attributes.get('monagent.instance')];
  return { service: attributes.get('service.name') || 'OTLP', relay: instance && `${role}/${instance}` };
}

/** Undefined for a point that only marks the end of a series. Throws InputError. */
export function readPoint(
  point: unknown,
  metric: string,
  producer: Producer,
  now: Ticks,
): CounterSample | undefined {
  if (Number(field(point, 'flags')) & NO_RECORDED_VALUE) return undefined;
  const value = Number(scalar(field(point, 'asDouble') ?? field(point, 'asInt')) || NaN);
  if (!Number.isFinite(value)) throw new InputError('its value is not a finite number');
  const digits = scalar(field(point, 'timeUnixNano') ?? 0);
  if (!/^\d{1,20}$/.test(digits)) throw new InputError('its timeUnixNano is not Unix nanoseconds');
  const time = digits === '0' ? now : ticksFromUnixNanoseconds(BigInt(digits));
  if (time < now - ACCEPTED.before || time > now + ACCEPTED.after)
    throw new InputError("its time is over 30 days ago or a day ahead. Check the sender's clock");
  return { time, value, name: counterName(metric, readAttributes(point), producer) };
}

/** `\service(attribute=value,...)\metric`, unless the metric is already named as a counter. */
function counterName(metric: string, attributes: [string, string][], { service, relay }: Producer): string {
  const given = metric.startsWith('\\') ? CounterPath.parse(metric) : undefined;
  const own = given instanceof CounterPath && !given.hasWildcard ? given : undefined;
  const labels = attributes.map(([key, value]) => `${key}=${value}`).sort();
  const instance = [relay, own?.instance, ...labels.slice(0, LONGEST_NAME)].filter(Boolean).join();
  const path = CounterPath.parse(
    formatCounterName({
      object: own?.object ?? service.replace(/[\p{Cc}"*\\()]/gu, '_'),
      instance: instance.replace(/[\p{Cc}"*]/gu, '_') || undefined,
      counter: own?.counter ?? metric.replace(/[\p{Cc}"*\\]/gu, '_'),
    }),
  );
  if (path instanceof InputError)
    throw new InputError(`its name and attributes make no counter's name: ${path.message}`);
  return formatCounterName(path);
}

function readAttributes(holder: unknown): [string, string][] {
  const single = (value: unknown): string =>
    scalar(
      ['stringValue', 'boolValue', 'intValue', 'doubleValue']
        .map((name) => field(value, name))
        .find((each) => each !== undefined),
    );
  return listField(holder, 'attributes').map((pair) => {
    const value = field(pair, 'value');
    const text = single(value) || listField(field(value, 'arrayValue'), 'values').map(single).join('+');
    return [scalar(field(pair, 'key')).slice(0, LONGEST_NAME), text.slice(0, LONGEST_NAME)];
  });
}

/** Empty for anything but a string, a number or a boolean. */
function scalar(value: unknown): string {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean'
    ? String(value)
    : '';
}
