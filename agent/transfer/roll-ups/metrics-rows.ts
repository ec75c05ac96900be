import type { EntityTransaction } from '../../storage/transaction-body.js';
import { metricsPartitionKey, metricsRowKeys, metricsTableName } from '../../wad/metrics.js';
import { jsonString } from '../../wad/rows.js';
import { formatTicks, TICKS_PER_MINUTE } from '../../wad/ticks.js';
import type { SampleWindow } from './windows.js';

export interface PlacedWindow {
  window: SampleWindow;
  resourceId: string;
  /** Other instances may write under this resource ID too. */
  isShared: boolean;
}

const DOUBLES = ['Total', 'Minimum', 'Maximum', 'Average', 'Last'] as const;
const ROWS_PER_TRANSACTION = 100;

/** Two rows for each counter of each window. Both are in one transaction, so they never disagree. */
export function metricsTransactions(windows: readonly PlacedWindow[]): EntityTransaction[] {
  const transactions: EntityTransaction[] = [];
  const filling = new Map<string, EntityTransaction>();
  for (const { window, resourceId, isShared } of windows) {
    const { identity } = window;
    const start = BigInt(window.startMinute) * TICKS_PER_MINUTE;
    const [table, partitionKey] = [
      metricsTableName(window.periodMinutes * 60, start),
      metricsPartitionKey(resourceId),
    ];
    const common =
      `"TIMESTAMP@odata.type":"Edm.DateTime","TIMESTAMP":"${formatTicks(start)}",` +
      `"DeploymentId":${jsonString(identity.deployment)},"Role":${jsonString(identity.role)},` +
      `"RoleInstance":${jsonString(identity.instance)},"Host":${jsonString(identity.instance)}`;
    for (const aggregate of window.aggregates()) {
      let open = filling.get(table + partitionKey);
      if (!open || open.entities.length === ROWS_PER_TRANSACTION) {
        open = { table, partitionKey, entities: [] };
        filling.set(table + partitionKey, open);
        transactions.push(open);
      }
      const doubles = DOUBLES.map((name) => doubleColumn(name, aggregate[name])).join();
      const columns = `${common},"CounterName":${jsonString(aggregate.CounterName)},"Count":${aggregate.Count},${doubles}`;
      const { byTime, byName } = metricsRowKeys(
        start,
        aggregate.CounterName,
        isShared ? identity : undefined,
      );
      open.entities.push({ rowKey: byTime, columns }, { rowKey: byName, columns });
    }
  }
  return transactions;
}

/** The ".0" keeps a whole number a Double for readers that go by its look. */
function doubleColumn(name: string, value: number): string {
  return `"${name}@odata.type":"Edm.Double","${name}":${String(value).replace(/^-?\d+$/, '$&.0')}`;
}
