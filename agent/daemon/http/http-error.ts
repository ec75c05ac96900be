import type { RequestReason } from '../../sources/refusal-reasons.js';

/** Where reasons share a status, the first is the one that a route means by it. */
export const STATUS_OF: Record<RequestReason, number> = {
  malformed: 400,
  'cut-short': 400,
  'not-http': 400,
  'no-token': 401,
  forbidden: 403,
  'no-such-route': 404,
  traces: 404,
  'wrong-method': 405,
  'too-slow': 408,
  'too-large': 413,
  'unsupported-type': 415,
  'internal-error': 500,
  unavailable: 503,
  'too-many-connections': 503,
};

/** Undefined for a status that is no refusal. */
export function reasonOf(status: number): RequestReason | undefined {
  if (status < 400) return undefined;
  return (
    (Object.keys(STATUS_OF) as RequestReason[]).find((each) => STATUS_OF[each] === status) ?? 'internal-error'
  );
}

export class HttpError extends Error {
  constructor(
    readonly reason: RequestReason,
    message: string,
  ) {
    super(message);
  }
}
