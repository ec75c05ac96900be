import type { RowReader } from './reader.js';
import type { RowQuery } from './row-query.js';
import type { EventRow, LogRow } from './rows.js';

/** Logs and events together, oldest first. What only an event has becomes its properties. */
export async function* readTimeline(
  reader: RowReader,
  query: Omit<RowQuery, 'follow' | 'last' | 'table'>,
): AsyncGenerator<LogRow> {
  const [logs, events] = [reader.logs(query), reader.events(query)];
  try {
    let event = await events.next();
    for await (const log of logs) {
      for (; !event.done && event.value.time < log.time; event = await events.next())
        yield asLogRow(event.value);
      yield log;
    }
    for (; !event.done; event = await events.next()) yield asLogRow(event.value);
  } finally {
    await events.return(undefined);
  }
}

function asLogRow({ channel, provider, rawXml, ...shared }: EventRow): LogRow {
  return { ...shared, properties: JSON.stringify({ channel, provider, rawXml }) };
}
