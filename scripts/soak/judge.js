// Compares what was acknowledged with what was stored. It shares no code with the agent, and asks it nothing.
import { createHash } from 'node:crypto';

const TICKS_AT_1970 = 621355968000000000n;
const WILD_TIMES = [86_400_000 * 200, Date.UTC(2099, 0)];
const WORDS = ['', 'FATAL', 'ERROR', 'WARN', 'INFO', 'DEBUG'];
const [ACKNOWLEDGED, UNDER_SCHEDULE, AS_TEXT] = [1, 2, 4];

export class Judge {
  offered = 0;
  invented = 0;
  /** Counter samples and roll-ups, by their keys. */
  samples = new Map();
  rollUps = new Map();

  constructor(capacity, instances) {
    this.instances = instances;
    this.facts = new Uint8Array(capacity);
    /** How many different rows hold each record. */
    this.copies = new Uint8Array(capacity);
    this.atSink = new Uint8Array(capacity);
    this.times = new Float64Array(capacity);
    this.senders = new Uint8Array(capacity);
  }

  /** Seven in ten are Warning or worse, which every schedule in the run passes unless it says otherwise. */
  static levelOf = (id) => [1, 2, 2, 3, 3, 3, 3, 4, 5, 5][id % 10];
  static textOf = (id) => `#${id} ${createHash('sha1').update(String(id)).digest('hex')} é`.padEnd(150, '.');

  messageOf(id) {
    const header = `${new Date(this.times[id]).toISOString()} ${WORDS[Judge.levelOf(id)]} `;
    return (this.facts[id] & AS_TEXT ? header : '') + Judge.textOf(id);
  }

  /** Records, and the same as lines of JSON or of text. A few of the former have a clock that is decades off. */
  newBatch(instance, count, asText = false) {
    const ids = Array.from({ length: count }, () => this.offered++);
    const now = Date.now();
    const records = ids.map((id) => {
      const timeMs = !asText && id % 4999 === 0 ? WILD_TIMES[id % 2] : now;
      [this.times[id], this.senders[id]] = [timeMs, this.instances.indexOf(instance)];
      if (asText) this.facts[id] |= AS_TEXT;
      return { message: this.messageOf(id), level: Judge.levelOf(id), timeMs, attributes: { order: id } };
    });
    const lines = records.map(({ message, level, timeMs, attributes }) =>
      asText ? message : JSON.stringify({ message, level, time: new Date(timeMs), ...attributes }),
    );
    return { ids, records, lines };
  }

  acknowledge(ids, isUnderSchedule) {
    for (const id of ids) this.facts[id] |= ACKNOWLEDGED | (isUnderSchedule ? UNDER_SCHEDULE : 0);
  }

  /** For the stand-in: sees each row written, and what its key held before. Only the record's number is kept. */
  sawRow = (entity, earlier) => {
    if ('CounterName' in entity) return this.#sawCounter(entity);
    const id = Number(/#(\d+) /.exec(entity.Message)?.[1]);
    const isGenuine =
      id < this.offered &&
      entity.Message === this.messageOf(id) &&
      (this.facts[id] & AS_TEXT || JSON.parse(entity.Properties ?? '{}').order === id) &&
      entity.Level === Judge.levelOf(id) &&
      entity.RoleInstance === this.instances[this.senders[id]] &&
      BigInt(entity.EventTickCount) === BigInt(this.times[id]) * 10_000n + TICKS_AT_1970;
    if (!isGenuine) this.invented++;
    if (earlier !== id) {
      this.copies[id]++;
      if (earlier !== undefined) this.copies[earlier]--;
    }
    return id;
  };

  /** A sink may get a record more than once. */
  sawAtSink(body) {
    for (const [, id] of body.toString('latin1').matchAll(/#(\d+) [\da-f]{40} /g)) this.atSink[id] = 1;
  }

  /** `which` is 'scheduled' for what a schedule owes, 'all', or 'sink'. */
  verdict(instances, which) {
    const tally = { due: 0, lost: 0, twice: 0, invented: this.invented };
    const isJudged = this.instances.map((instance) => instances.includes(instance));
    const needed = which === 'all' ? ACKNOWLEDGED : ACKNOWLEDGED | UNDER_SCHEDULE;
    const held = which === 'sink' ? this.atSink : this.copies;
    for (let id = 0; id < this.offered; id++) {
      if (!isJudged[this.senders[id]]) continue;
      // An on-demand range ends no later than now, so it cannot reach a record that is dated 2099.
      if (which === 'all' && this.times[id] === WILD_TIMES[1] && held[id] === 0) continue;
      const isDue = (this.facts[id] & needed) === needed && (which === 'all' || Judge.levelOf(id) <= 3);
      if (isDue) tally.due++;
      if (isDue && held[id] === 0) tally.lost++;
      if (held[id] > 1) tally.twice++;
      if (held[id] > 0 && !(this.facts[id] & ACKNOWLEDGED)) tally.invented++;
    }
    return tally;
  }

  /** Holds each minute that ended before a time against the raw samples. One that differs counts as invented. */
  rollUpVerdict(beforeMs) {
    const minutes = new Map();
    for (const { instance, ms, value } of this.samples.values()) {
      const start = ms - (ms % 60_000);
      const key = `${instance} ${start}`;
      if (start + 60_000 < beforeMs) minutes.set(key, [...(minutes.get(key) ?? []), value]);
    }
    const tally = { due: minutes.size, lost: 0, twice: 0, invented: 0 };
    for (const [key, values] of minutes) {
      const rows = [...this.rollUps.values()].filter((row) => row.key === key);
      const total = values.reduce((sum, value) => sum + value);
      const isRight = (row) =>
        row.Count === values.length &&
        Math.abs(row.Total - total) < 1e-6 &&
        row.Maximum === Math.max(...values);
      // Each is written under two keys.
      if (rows.length < 2) tally.lost++;
      if (rows.length > 2) tally.twice++;
      if (!rows.every(isRight)) tally.invented++;
    }
    return tally;
  }

  #sawCounter(entity) {
    const { PartitionKey, RowKey, RoleInstance: instance, CounterValue: value } = entity;
    if ('Total' in entity) {
      const key = `${this.instances.find((each) => PartitionKey.endsWith(each))} ${Date.parse(entity.TIMESTAMP)}`;
      this.rollUps.set(PartitionKey + RowKey, { ...entity, key });
    } else {
      this.samples.set(RowKey, { instance, value, ms: Date.parse(entity.PreciseTimeStamp) });
    }
    return -1;
  }
}
