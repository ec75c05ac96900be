// What OTLP's routes for logs and for metrics have in common.
import { BufferUnavailableError } from '../../buffer/group-commit.js';
import { Breather } from '../../support/breather.js';
import { errorMessage } from '../../support/errors.js';
import { jsonReply, type Route, type RouteReply } from '../route.js';
import type { Encoding, Part } from './otlp-encoding.js';
import { jsonEncoding } from './otlp-json.js';
import type { Steps } from './otlp-walk.js';

export interface Rejections {
  count: number;
  /** Of the first. */
  errorMessage: string;
}

export interface Signal<Entry> {
  name: 'logs' | 'metrics';
  /** The one field of a request. */
  resources: Part;
  /** What a reply in JSON calls the number of rejections. */
  rejectedField: string;
  entriesOf(request: unknown, encoding: Encoding): Steps<Entry>;
  store(
    entries: Iterable<Entry | undefined>,
    encoding: Encoding,
    idempotencyKey?: string,
  ): Promise<Rejections>;
}

/** A bad entry costs only itself, and the reply is then a partial success. */
export function otlpRoute<Entry>(signal: Signal<Entry>): Route {
  return async ({ headers, body }) => {
    const encoding = await encodingOf(headers['content-type']);
    if (!encoding)
      return jsonReply({ message: 'Content-Type must be application/json or application/x-protobuf' }, 415);
    const reply = (status: number, ...message: Parameters<Encoding['write']>): RouteReply => ({
      status,
      contentType: encoding.contentType,
      body: encoding.write(...message),
    });

    let request: unknown;
    try {
      request = encoding.request(body, signal.resources);
      await lookThrough(signal.entriesOf(request, encoding));
    } catch (error) {
      const message = `the body is not an OTLP ${signal.name} request: ${errorMessage(error)}`;
      return reply(400, 'Status', { message });
    }
    try {
      const entries = signal.entriesOf(request, encoding);
      const { count, ...why } = await signal.store(entries, encoding, headers['idempotency-key']?.toString());
      const field = encoding === jsonEncoding ? signal.rejectedField : 'rejected';
      return reply(200, 'Response', count > 0 ? { partialSuccess: { [field]: count, ...why } } : {});
    } catch (error) {
      if (error instanceof BufferUnavailableError) return reply(503, 'Status', { message: error.message });
      throw error;
    }
  };
}

/** Nothing of a malformed request is stored, so all of it is walked first. */
async function lookThrough(steps: Steps<unknown>): Promise<void> {
  const breather = new Breather();
  while (!steps.next().done) {
    if (breather.isDue) await breather.take();
  }
}

async function encodingOf(contentType = ''): Promise<Encoding | undefined> {
  if (/^application\/json\b/i.test(contentType)) return jsonEncoding;
  if (/^application\/(x-)?protobuf\b/i.test(contentType))
    return (await import('./otlp-protobuf.js')).protobufEncoding;
  return undefined;
}
