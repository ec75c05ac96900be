import type { IncomingHttpHeaders } from 'node:http';

export interface RouteRequest {
  headers: IncomingHttpHeaders;
  /** Whole, inflated and within the size limit. */
  body: Buffer;
}

export interface RouteReply {
  status: number;
  contentType: string;
  body: string | Uint8Array;
}

/** The server answers an InputError with 400, and a BufferUnavailableError with 503. */
export type Route = (request: RouteRequest) => RouteReply | Promise<RouteReply>;

export interface RejectedLine {
  line: number;
  reason: string;
}

export function isProtobuf(contentType = ''): boolean {
  return /^application\/(x-)?protobuf\b/i.test(contentType);
}

/** An OTLP exporter expects a `Status` in the encoding that it sent. Its second field is `message`. */
export function errorReply(message: string, status: number, path: string, requestType = ''): RouteReply {
  if (!isProtobuf(requestType))
    return jsonReply(path.startsWith('/v1/') ? { error: message, message } : { error: message }, status);
  const text = Buffer.from(message.slice(0, 1000));
  const length = text.length < 128 ? [text.length] : [(text.length & 127) | 128, text.length >> 7];
  return { status, contentType: 'application/x-protobuf', body: Buffer.from([0x12, ...length, ...text]) };
}

export function jsonReply(value: unknown, status = 200): RouteReply {
  return { status, contentType: 'application/json', body: `${JSON.stringify(value)}\n` };
}
