import type { RedactionPolicy } from '../../config/local/redactions.js';
import { Redactor } from '../../lines/redactor.js';
import type { SplitKeys } from '../../lines/split-keys.js';
import { Breather } from '../../support/breather.js';
import type { LogRecord } from '../../wad/records.js';
import { RedactionThreads } from './redaction-threads.js';

/** Redacts a batch without keeping other senders waiting. */
export type Redact = (records: readonly LogRecord[]) => Promise<LogRecord[]>;

/** Throws InputError, which names the line of a rule that cannot be used. */
export async function loadRedaction(rules: RedactionPolicy['rules'], splitKeys: SplitKeys): Promise<Redact> {
  const redactor = await Redactor.load(rules, ({ line }) =>
    line === undefined ? undefined : `the Redact on line ${line} must be mended`,
  );
  const threads = new RedactionThreads(rules);
  // Where no thread can be had, a pause is better than a batch that can never be stored.
  const redactSlowly = (record: LogRecord): Promise<LogRecord> =>
    threads.redact(record).catch(() => redactor.redact(record));

  return async (records) => {
    const redacted: LogRecord[] = [];
    const breather = new Breather();
    for (const sent of records) {
      if (breather.isDue) await breather.take();
      const record = redactor.hideByContext(sent, splitKeys);
      redacted.push(redactor.redactIfQuick(record) ?? (await redactSlowly(record)));
    }
    return redacted;
  };
}
