// What a thread of `RedactionThreads` runs. It answers each record with the same record, redacted.
import { parentPort, workerData } from 'node:worker_threads';
import { type RedactionRule, Redactor } from '../../lines/redactor.js';
import type { LogRecord } from '../../wad/records.js';

void Redactor.load(workerData as RedactionRule[]).then((redactor) =>
  parentPort!.on('message', (record: LogRecord) => parentPort!.postMessage(redactor.redact(record))),
);
