import { describe, expect, it } from 'vitest';
import { parseHeartbeat } from '../../agent/config/heartbeat-document.js';
import { defaultConfiguration } from '../../agent/config/model.js';
import { HeartbeatWriter } from '../../agent/daemon/control/heartbeat.js';
import { readHeartbeat } from '../../agent/manage/instance-state.js';
import { Problems } from '../../agent/support/problems.js';
import { mapBuffers } from '../../agent/wad/buffers.js';
import { fleetFor } from '../helpers/fleet.js';
import { heartbeatText } from '../helpers/heartbeat.js';
import { IDENTITY, NEVER, recordingLog, storageFor } from '../helpers/pipeline.js';
import { startStandIn } from '../helpers/stand-in.js';

let started = 0;

/** The heartbeat of an agent whose time passes only when the test says. */
function beating(standIn, identity = IDENTITY) {
  const log = recordingLog();
  const problems = new Problems(log);
  const buffers = mapBuffers(() => ({ accepted: 0, waiting: 0, dropped: 0 }));
  const startedAt = new Date(started++).toISOString();
  const status = () =>
    structuredClone({
      problems: problems.list('problem'),
      warnings: problems.list('warning'),
      configSource: 'default',
      startedAt,
      buffers,
    });
  let elapsedMs = 0;
  const clock = { nowMs: Date.now, monotonicMs: () => elapsedMs };
  const context: any = {
    options: { identity, dataDir: '/data' },
    storage: storageFor(standIn.connectionString),
    clock,
    problems,
  };
  const writer = new HeartbeatWriter(context, {
    status,
    plan: { configuration: defaultConfiguration() },
  } as any);
  /** Resolves to the seconds in which it made a request. */
  const run = async (seconds: number, eachSecond = () => {}) => {
    const busy: number[] = [];
    for (let second = 0; second < seconds; second++, elapsedMs += 1000) {
      const before = standIn.requests.length;
      eachSecond();
      await writer.runOnce(NEVER);
      if (standIn.requests.length > before) busy.push(second);
    }
    return busy;
  };
  return { writer, run, problems, buffers, log };
}

const stored = (standIn) => readHeartbeat(fleetFor(standIn.connectionString), IDENTITY);

describe('a heartbeat', () => {
  it('is written at the start and every five minutes, at a time of its own, however many records pass', async () => {
    const standIn = await startStandIn();
    const agent = beating(standIn);
    const [start, first, second, third] = await agent.run(901, () => void agent.buffers.logs.accepted++);
    expect([start, second - first, third - second]).toEqual([0, 300, 300]);
    expect(first).toBeLessThanOrEqual(300);
    expect((await beating(standIn, { ...IDENTITY, instance: 'other' }).run(301))[1]).not.toBe(first);
  });

  it('is written at once for a new problem, and sparingly when records drop without a pause', async () => {
    const standIn = await startStandIn();
    const agent = beating(standIn);
    await agent.run(5);
    agent.problems.report('the disk', 'It is full.');
    expect(await agent.run(5)).toEqual([0]);
    expect((await stored(standIn))?.status.problems).toEqual(['It is full.']);
    const writes = await agent.run(600, () => void agent.buffers.logs.dropped++);
    expect(writes.length).toBeGreaterThanOrEqual(20);
    expect(writes.length).toBeLessThanOrEqual(28);
  });

  it('fails in silence, backs off, and catches up', async () => {
    const standIn = await startStandIn();
    const agent = beating(standIn);
    standIn.fault = () => ({ status: 403 });
    expect((await agent.run(600)).length).toBeLessThan(10);
    standIn.fault = () => undefined;
    await agent.run(301);
    expect(await stored(standIn)).toMatchObject({ stopped: false });
    expect(agent.log.lines).toEqual([]);
  });

  it('takes neither a restart, a handover nor its own lost reply for a second agent', async () => {
    const standIn = await startStandIn();
    const [crashed, leaving, present] = [beating(standIn), beating(standIn), beating(standIn)];
    for (const agent of [crashed, leaving, present]) await agent.run(1);
    await leaving.writer.sayStopped();
    expect(await stored(standIn)).toMatchObject({ stopped: false });
    standIn.fault = () => 'lose-reply';
    await present.run(301);
    standIn.fault = () => undefined;
    await present.run(601);
    expect((await stored(standIn))?.rival).toBeUndefined();
    expect([...leaving.log.lines, ...present.log.lines]).toEqual([]);
  });

  it('shows two live agents within one period, and forgets the one that dies', async () => {
    const standIn = await startStandIn();
    const [first, second] = [beating(standIn), beating(standIn)];
    await first.run(1);
    await second.run(1);
    await first.run(300);
    expect((await stored(standIn))?.rival).toBeDefined();
    expect(first.problems.list('warning')).toEqual([
      expect.stringContaining('Another agent has this identity'),
    ]);
    await first.run(700);
    expect((await stored(standIn))?.rival).toBeUndefined();
  });
});

describe('what an agent can do', () => {
  it('is said in its heartbeat, even by one that reports no parts', async () => {
    const standIn = await startStandIn();
    await beating(standIn).run(1);
    const heartbeat = await readHeartbeat(fleetFor(standIn.connectionString), IDENTITY);
    expect(heartbeat).toMatchObject({ capabilities: ['search', 'reset-mark'], status: { parts: [] } });
  });

  it('is known for the two releases that do not say', () => {
    const capabilitiesOf = (status) => parseHeartbeat(Buffer.from(heartbeatText(status)))?.capabilities;
    expect([{}, { parts: [{ name: 'the disk' }] }].map(capabilitiesOf)).toEqual([
      [],
      ['search', 'reset-mark'],
    ]);
  });
});
