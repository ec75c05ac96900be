import { BufferUnavailableError } from '../../buffer/group-commit.js';
import type { RecordBuffer } from '../../buffer/record-buffer.js';
import type { RedactionPolicy } from '../../config/local/redactions.js';
import { SplitKeys } from '../../lines/split-keys.js';
import { errorMessage } from '../../support/errors.js';
import { type LogRecord, textLength } from '../../wad/records.js';
import { logRow, type Row } from '../../wad/rows.js';
import { type Records, RequestStore } from '../request-store.js';
import type { Redact } from './redaction.js';

/** The way into the Logs buffer. Every record of every source becomes a row here, so none reaches disk unredacted. */
export class LogIntake {
  private readonly requests: RequestStore<LogRecord>;
  /** The policy that `redaction` stands for, as JSON. Undefined while that cannot be followed. */
  private policy: string | undefined;
  /** Records wait for this, so that none slips through under the old rules while the new ones load. */
  private redaction: Promise<Redact | undefined> = Promise.resolve(undefined);
  /** It outlives a policy, because the rules may be edited in the middle of a key. */
  private readonly splitKeys = new SplitKeys();

  constructor(readonly buffer: RecordBuffer) {
    this.requests = new RequestStore(buffer, { lengthOf: textLength, rows: (records) => this.rows(records) });
  }

  /** Rejects when the policy cannot be followed, and may then be called again. Until then every record is refused. */
  async redactBy(policy: RedactionPolicy): Promise<void> {
    if (JSON.stringify(policy) === this.policy) return;
    this.policy = JSON.stringify(policy);
    try {
      await (this.redaction = load(policy, this.splitKeys));
    } catch (error) {
      this.policy = undefined;
      throw new Error(whyNoneIsStored(error), { cause: error });
    }
  }

  /** Rejects with BufferUnavailableError while redaction does not work. */
  async rows(records: readonly LogRecord[]): Promise<Row[]> {
    const redact = await this.redaction.catch((error: unknown) => {
      throw new BufferUnavailableError('no-redaction', `logs are refused: ${whyNoneIsStored(error)}`);
    });
    return (redact ? await redact(records) : records).map(logRow);
  }

  /** For a sender that cannot be told. While redaction does not work, its records are counted and give no rows. */
  rowsOrCount(records: readonly LogRecord[]): Promise<Row[]> {
    return this.rows(records).catch((error: BufferUnavailableError) => {
      this.buffer.countRejected(error.reason, records.length);
      return [];
    });
  }

  /** Stores a request's records, once for each key. Resolves once they are synced, to whether the request was new. */
  store(records: Records<LogRecord>, idempotencyKey?: string): Promise<boolean> {
    return this.requests.store(records, idempotencyKey);
  }
}

async function load(
  { rules, unknownBecause }: RedactionPolicy,
  splitKeys: SplitKeys,
): Promise<Redact | undefined> {
  if (unknownBecause !== undefined) throw new Error(unknownBecause);
  return rules.length > 0 ? (await import('./redaction.js')).loadRedaction(rules, splitKeys) : undefined;
}

function whyNoneIsStored(error: unknown): string {
  return `none is stored until redaction works, and ${errorMessage(error)}`;
}
