import type { BufferName } from '../../wad/buffers.js';
import type { Identity } from '../../wad/identity.js';
import type { SinkRecord } from './sink-record.js';

/** One record in a sink's own encoding. */
export interface Item {
  bytes: Buffer;
  /** What several items have in common, for an encoding that says it once. */
  group?: string;
}

/** What a request is made from, beside its items. */
export interface Occasion {
  buffer: BufferName;
  identity: Identity;
  nowMs: number;
  /** From the configuration file or the sink's own file, as it is now. */
  secret: string | undefined;
}

export interface SinkRequest {
  url: string;
  headers: Record<string, string>;
  body: Buffer;
  /** Asks for an Entra token. */
  tokenScope?: string;
  /** Whether the service documents 307 and 308. */
  mayBeRedirected?: boolean;
  /** Taken out of whatever the service says, before that is logged. */
  secrets: string[];
}

export interface SinkReply {
  status: number;
  contentType: string;
  body: Buffer;
}

/** A `reason` is the service's own text. */
export type Verdict =
  /** The items were delivered, but for `refused` of them and those to send `again`. */
  | { kind: 'taken'; refused?: number; again?: number[]; reason?: string }
  /** The service objects to an item or to their size, and has taken none. */
  | { kind: 'refused'; reason?: string }
  /** Nothing is known to be wrong with the items. */
  | { kind: 'failed'; advice?: string };

/** A service's wire format. It does no I/O. */
export interface Sink {
  /** A request holds up to this much of items, or else one item. */
  batchBytes: number;
  /** Throws for a record that the service could never take. */
  encode(record: SinkRecord): Item;
  /** Throws InputError when the secret is missing or unusable. */
  request(items: readonly Item[], occasion: Occasion): SinkRequest;
  judge(reply: SinkReply, itemCount: number): Verdict;
}
