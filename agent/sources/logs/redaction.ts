import { BufferUnavailableError } from '../../buffer/group-commit.js';
import type { RedactionPolicy } from '../../config/local/redactions.js';
import { Redactor } from '../../lines/redactor.js';
import { Breather } from '../../support/breather.js';
import { errorCode, errorMessage, InputError } from '../../support/errors.js';
import type { LogRecord } from '../../wad/records.js';
import { RedactionThreads } from './redaction-threads.js';

/** Redacts a batch without keeping other senders waiting. Rejects with BufferUnavailableError. */
export type Redact = (records: readonly LogRecord[]) => Promise<LogRecord[]>;

/** Throws InputError, which names the line of a rule that cannot be used. */
export async function loadRedaction(rules: RedactionPolicy['rules']): Promise<Redact> {
  for (const rule of rules) {
    await Redactor.load([rule]).catch((error: unknown) => {
      if (!(error instanceof InputError) || rule.line === undefined) throw error;
      throw new InputError(`the Redact on line ${rule.line} must be mended: ${error.message}`);
    });
  }
  const redactor = await Redactor.load(rules);
  const threads = new RedactionThreads(rules);
  const redactSlowly = (record: LogRecord): Promise<LogRecord> =>
    threads.redact(record).catch((error: unknown) => {
      const cause = errorCode(error) ?? errorMessage(error);
      throw new BufferUnavailableError('no-redaction', `a long record could not be redacted (${cause})`);
    });

  return async (records) => {
    const redacted: LogRecord[] = [];
    const breather = new Breather();
    for (const record of records) {
      if (breather.isDue) await breather.take();
      redacted.push(redactor.redactIfQuick(record) ?? (await redactSlowly(record)));
    }
    return redacted;
  };
}
