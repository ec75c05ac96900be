import { BufferUnavailableError } from '../../buffer/group-commit.js';
import { receiptKey } from '../../buffer/marks.js';
import type { RecordBuffer } from '../../buffer/record-buffer.js';
import type { RedactionRule, Redactor } from '../../lines/redactor.js';
import { Breather } from '../../support/breather.js';
import { KIB } from '../../support/bytes.js';
import { errorMessage } from '../../support/errors.js';
import type { LogRecord } from '../../wad/records.js';
import { logRow, type Row } from '../../wad/rows.js';

const PIECE_CHARACTERS = 256 * KIB;
const ALL_STORED = 2 ** 31 - 1;

/** An undefined one is a step that gave no record. It lets other senders in during a long run of bad lines. */
type Records = Iterable<LogRecord | undefined>;

/** The way into the Logs buffer. It redacts every record, and stores a request's once for each idempotency key. */
export class LogIntake {
  private readonly inProgress = new Map<string, Promise<unknown>>();
  private redaction: { rules: string; redactor?: Redactor; refusal?: BufferUnavailableError } = {
    rules: '[]',
  };

  constructor(readonly buffer: RecordBuffer) {}

  /** Set while redaction is configured and cannot be loaded. No record can be stored until it can. */
  get refusal(): BufferUnavailableError | undefined {
    return this.redaction.refusal;
  }

  /** Rejects when the rules cannot be loaded, and may then be called again. */
  async redactBy(wanted: readonly RedactionRule[]): Promise<void> {
    const rules = JSON.stringify(wanted);
    if (rules === this.redaction.rules && !this.refusal) return;
    try {
      const module = wanted.length > 0 ? await import('../../lines/redactor.js') : undefined;
      this.redaction = { rules, redactor: await module?.Redactor.load(wanted) };
    } catch (error) {
      const cause = `none is stored until redaction works, and ${errorMessage(error)}`;
      this.redaction = {
        rules,
        refusal: new BufferUnavailableError('no-redaction', `logs are refused: ${cause}`),
      };
      throw new Error(cause, { cause: error });
    }
  }

  /** Every record of every route becomes a row here, so that none reaches disk unredacted. Throws `refusal`. */
  row(record: LogRecord): Row {
    const { redactor, refusal } = this.redaction;
    if (refusal) throw refusal;
    return logRow(redactor ? redactor.redact(record) : record);
  }

  /**
   * Resolves once the records are synced, to whether the request was new. A large one is stored in pieces, each
   * with a receipt for the records so far, so that a retry after a failure halfway stores only the rest.
   */
  async store(records: Records, idempotencyKey?: string): Promise<boolean> {
    if (!idempotencyKey) return this.storePieces(records, undefined);
    const key = receiptKey(idempotencyKey);
    // A repeat may arrive while the first is still being synced.
    while (this.inProgress.has(key)) await this.inProgress.get(key);
    const storing = this.storePieces(records, key).finally(() => this.inProgress.delete(key));
    this.inProgress.set(
      key,
      storing.catch(() => undefined),
    );
    return storing;
  }

  private async storePieces(records: Records, key: string | undefined): Promise<boolean> {
    const stored = (key !== undefined && this.buffer.receipt(key)) || 0;
    let [piece, characters, seen] = [[] as Row[], 0, 0];
    const append = (progress: number): Promise<void> => {
      const appending = this.buffer.append(piece, key === undefined ? {} : { receipts: [[key, progress]] });
      [piece, characters] = [[], 0];
      return appending;
    };
    const breather = new Breather();
    for (const record of records) {
      if (breather.isDue) await breather.take();
      if (!record) continue;
      if (characters >= PIECE_CHARACTERS) await append(seen);
      if (++seen <= stored) continue;
      const row = this.row(record);
      piece.push(row);
      characters += row.columns.length;
    }
    if (piece.length > 0) await append(ALL_STORED);
    return stored !== ALL_STORED;
  }
}
