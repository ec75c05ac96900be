import type { HttpClient, Pipeline } from '@azure/core-rest-pipeline';
import type { TableClient } from '@azure/data-tables';
import { MIB } from '../support/bytes.js';
import { MemoryPool } from '../support/memory-pool.js';
import type { BufferedRow } from '../wad/keys.js';
import { toStorageError } from './failure.js';
import type { Storage } from './storage.js';
import {
  encodeEntities,
  encodeTransaction,
  type EntityTransaction,
  TRANSACTION_CONTENT_TYPE,
} from './transaction-body.js';
import { judgeReply, type TransactionOutcome } from './transaction-reply.js';

export interface TableWriter {
  /** One attempt at one transaction. It throws only when the signal aborts. */
  upsert(rows: readonly BufferedRow[], signal: AbortSignal): Promise<TransactionOutcome>;
}

export interface EntityWriter {
  /** As `TableWriter.upsert`, for rows that come from no buffer. */
  upsertEntities(transaction: EntityTransaction, signal: AbortSignal): Promise<TransactionOutcome>;
}

interface Transaction {
  table: string;
  rowCount: number;
  encode(this: void, tableUrl: string): Buffer;
  /** Whether the body's memory comes from the pool. */
  isPooled: boolean;
}

const HEADERS = {
  'Content-Type': TRANSACTION_CONTENT_TYPE,
  Accept: 'application/json',
  DataServiceVersion: '3.0',
  'x-ms-version': '2019-02-02',
};

// These do nothing for a body that is ready and a reply that is judged here, yet each costs CPU on every request.
const NEEDLESS_POLICIES = [
  'serialization',
  'deserialization',
  'multipart',
  'defaultRetry',
  'tracing',
  'wrapAbortSignalLike',
  'decompressResponse',
];

/** Sends bodies of our own through the table client's pipeline, which signs and connects. */
export class AzureTableWriter implements TableWriter, EntityWriter {
  private httpClient: HttpClient | undefined;
  private readonly memory = new MemoryPool(4 * MIB);
  private readonly pipelines = new WeakMap<TableClient, Pipeline>();
  private readonly creations = new Map<string, Promise<void>>();

  constructor(private readonly storage: Storage) {}

  upsert(rows: readonly BufferedRow[], signal: AbortSignal): Promise<TransactionOutcome> {
    const encode = (url: string): Buffer => encodeTransaction(url, rows, this.memory);
    return this.attempt(
      { table: rows[0]!.origin.table, rowCount: rows.length, encode, isPooled: true },
      signal,
    );
  }

  upsertEntities(transaction: EntityTransaction, signal: AbortSignal): Promise<TransactionOutcome> {
    const { table, entities } = transaction;
    const encode = (url: string): Buffer => encodeEntities(url, transaction);
    return this.attempt({ table, rowCount: entities.length, encode, isPooled: false }, signal);
  }

  private async attempt(transaction: Transaction, signal: AbortSignal): Promise<TransactionOutcome> {
    try {
      const outcome = await this.submit(transaction, signal);
      if (
        outcome.kind === 'delivered' ||
        (outcome.error.status !== 404 && outcome.error.code !== 'TableNotFound')
      )
        return outcome;
      await this.create(transaction.table, signal);
      return await this.submit(transaction, signal);
    } catch (error) {
      signal.throwIfAborted();
      return { kind: 'failed', error: toStorageError(error) };
    }
  }

  private submit(
    { table, rowCount, encode, isPooled }: Transaction,
    signal: AbortSignal,
  ): Promise<TransactionOutcome> {
    return this.storage.call(signal, async ({ abortSignal }) => {
      const [sdk, client] = await Promise.all([import('./sdk-tables.js'), this.storage.table(table)]);
      const body = encode(`${client.url}/${table}`);
      const request = sdk.createPipelineRequest({
        url: `${client.url}/$batch`,
        method: 'POST',
        headers: sdk.createHttpHeaders(HEADERS),
        body,
        allowInsecureConnection: true,
        abortSignal,
      });
      const reply = await this.pipelineOf(client).sendRequest(
        (this.httpClient ??= sdk.createDefaultHttpClient()),
        request,
      );
      // A 202 shows that the whole body was read. After anything else, the socket may still be sending it.
      if (reply.status === 202 && isPooled) this.memory.giveBack(body);
      return judgeReply(
        { status: reply.status, body: reply.bodyAsText ?? '', date: reply.headers.get('date') },
        rowCount,
      );
    });
  }

  private pipelineOf(client: TableClient): Pipeline {
    let pipeline = this.pipelines.get(client);
    if (!pipeline) {
      this.pipelines.set(client, (pipeline = client.pipeline.clone()));
      for (const name of NEEDLESS_POLICIES) pipeline.removePolicy({ name: `${name}Policy` });
    }
    return pipeline;
  }

  /** The transactions in flight share one attempt. */
  private create(table: string, signal: AbortSignal): Promise<void> {
    const creation =
      this.creations.get(table) ??
      this.storage
        .call(signal, async (options) => (await this.storage.table(table)).createTable(options))
        .finally(() => this.creations.delete(table));
    this.creations.set(table, creation);
    return creation;
  }
}
