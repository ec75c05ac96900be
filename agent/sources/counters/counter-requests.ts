import type { SkippedEntry } from '../../config/directory-plan.js';
import type { CounterConfiguration } from '../../config/model.js';
import { InputError, quote } from '../../support/errors.js';
import { type CounterName, CounterPath, formatCounterName } from './counter-path.js';

/** One specifier that is to be sampled. */
export interface CounterRequest {
  /** The same before and after a change of configuration that leaves it alone. */
  id: string;
  specifier: string;
  path: CounterPath;
  periodMs: number;
}

/** The requests come fastest first, without repeats and without those that are never sampled. */
export function readRequests(counters: readonly CounterConfiguration[]): {
  requests: CounterRequest[];
  malformed: SkippedEntry[];
} {
  const requests = new Map<string, CounterRequest>();
  const malformed: SkippedEntry[] = [];
  const sampled = counters.filter(({ sampleRateSeconds }) => sampleRateSeconds > 0);
  for (const { specifier, sampleRateSeconds } of sampled.sort(
    (a, b) => a.sampleRateSeconds - b.sampleRateSeconds,
  )) {
    const path = CounterPath.parse(specifier);
    const periodMs = Math.ceil(sampleRateSeconds) * 1000;
    if (path instanceof InputError) {
      malformed.push({
        entry: specifier,
        message: `The counter ${quote(specifier)} is ignored: ${path.message}.`,
      });
    } else if (!requests.has(path.key)) {
      requests.set(path.key, { id: `${periodMs} ${path.key}`, specifier, path, periodMs });
    }
  }
  return { requests: [...requests.values()], malformed };
}

/** Where specifiers overlap, a counter belongs to the fastest alone, so that no row is doubled. */
export class Owners {
  /** The places of those that name one counter, by its key. There may be thousands, so they are looked up. */
  private readonly exact = new Map<string, number>();
  private readonly wildcards: number[] = [];

  /** The requests come fastest first. */
  constructor(private readonly requests: readonly CounterRequest[]) {
    for (const [place, { path }] of requests.entries()) {
      if (path.hasWildcard) this.wildcards.push(place);
      else this.exact.set(path.key, place);
    }
  }

  of(name: CounterName): CounterRequest | undefined {
    const exact = this.exact.get(formatCounterName(name).toLowerCase()) ?? Infinity;
    const wildcard = this.wildcards.find((place) => place > exact || this.requests[place]!.path.covers(name));
    return this.requests[Math.min(exact, wildcard ?? Infinity)];
  }

  /** For a request that covers the name. */
  isOwner(request: CounterRequest, name: CounterName): boolean {
    return this.wildcards.length === 0 || this.of(name) === request;
  }
}
