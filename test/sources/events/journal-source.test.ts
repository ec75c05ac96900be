import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { BufferUnavailableError } from '../../../agent/buffer/group-commit.js';
import { JournalEvents } from '../../../agent/sources/events/journal-source.js';
import { childNamed, parseXml } from '../../../agent/support/xml-reader.js';
import { joinLongText } from '../../../agent/wad/rows.js';
import { briskClock, isRunning, openSource, planWith, standInProgram } from '../../helpers/host-sources.js';
import { lacksJournald, startJournal } from '../../helpers/journal.js';
import { numbered } from '../../helpers/pipeline.js';

async function read(journalctl, events: string[], clock = briskClock()) {
  const reading = await openSource((context) => new JournalEvents(context, undefined, journalctl), clock);
  reading.apply({ events });
  return reading;
}

describe.skipIf(lacksJournald)('a real journal', () => {
  test("an entry becomes a row with WAD's columns, in the channel that it belongs to", async () => {
    const journal = await startJournal();
    const { rows } = await read(journal.journalctl, ['application!*', 'System!*', 'Security!*']);
    const text = `<b> & "é" \u001b[31m${'x'.repeat(5000)}`;
    journal.send({
      MESSAGE: text,
      PRIORITY: 3,
      SYSLOG_IDENTIFIER: 'shop',
      EVENT_ID: 1309,
      PASSWORD: 'hunter2',
    });
    const syslog = ['logger', '--socket=/run/systemd/journal/dev-log'];
    journal.run([...syslog, '-p', 'authpriv.info', '-t', 'sshd', 'Failed password']);
    journal.run([...syslog, '-p', 'daemon.crit', '-t', 'smartd', 'Disk is failing']);
    await expect.poll(() => rows).toHaveLength(3);

    const from = (provider) => rows.find((row) => row.ProviderName === provider);
    expect(from('shop')).toMatchObject({
      Channel: 'Application',
      Level: 2,
      EventId: 1309,
      Description: text,
    });
    expect(from('sshd')).toMatchObject({ Channel: 'Security', Level: 4 });
    expect(from('smartd')).toMatchObject({ Channel: 'System', Level: 1 });
    expect(childNamed(childNamed(parseXml(from('shop').RawXml), 'System')!, 'EventID')!.text).toBe('1309');
    expect(from('shop').RawXml).not.toContain('hunter2');
  });

  test('when journalctl dies it is a problem, and a new one goes on from the cursor and then rests', async () => {
    const journal = await startJournal();
    const { descriptions, log, problems, clock } = await read(journal.journalctl, ['Application!*']);
    await journal.print(['one']);
    await expect.poll(() => clock.waits).toContain(1000);
    await expect.poll(descriptions).toEqual(['one']);
    await expect.poll(() => journal.pids()).toHaveLength(4);
    process.kill(journal.pids().at(-1)!, 'SIGKILL');
    await journal.print(['two', 'three']);

    await expect.poll(descriptions).toEqual(['one', 'two', 'three']);
    await expect
      .poll(() => log.lines)
      .toEqual([
        expect.stringContaining('journalctl was ended by SIGKILL'),
        'The problem with reading the journal is over.',
      ]);
    expect(problems()).toBe('');
    const waits = clock.waits.length;
    await journal.print(['four']);
    await expect.poll(descriptions).toHaveLength(4);
    expect(clock.waits).toHaveLength(waits);
  });

  test('a change of sources keeps the same journalctl, and a source that comes back starts from then', async () => {
    const journal = await startJournal();
    const { descriptions, apply } = await read(journal.journalctl, ['Application!*[System[Level=2]]']);
    await journal.print(['unwanted']);
    await journal.print(['error'], '--priority=err');
    await expect.poll(descriptions).toEqual(['error']);
    await expect.poll(() => journal.pids()).toHaveLength(4);
    apply({ events: ['Application!*'] });
    await journal.print(['now wanted']);
    await expect.poll(descriptions).toEqual(['error', 'now wanted']);
    expect(journal.pids()).toHaveLength(4);

    apply({ events: [] });
    await expect.poll(() => journal.pids().filter(isRunning)).toEqual([]);
    await journal.print(['while nothing was wanted']);
    apply({ events: ['Application!*'] });
    await journal.print(['back']);
    await expect.poll(descriptions).toEqual(['error', 'now wanted', 'back']);
  });

  test('a restart goes by the cursor, whether the clock stepped an hour or the last entry read was deleted', async () => {
    const journal = await startJournal();
    const { source, context, descriptions, log } = await read(journal.journalctl, ['Application!*']);
    const lines = ['first'];
    await journal.print(lines);
    await expect.poll(descriptions).toEqual(lines);
    await source.stop();

    for (const stepMs of [3_600_000, -3_600_000, 0]) {
      if (stepMs === 0) journal.run(['journalctl', '--rotate', '--vacuum-time=1us']);
      lines.push(`stepped by ${stepMs}`);
      await journal.print(lines.slice(-1));
      const clock = { ...context.clock, nowMs: () => Date.now() + stepMs };
      const restarted = new JournalEvents({ ...context, clock }, undefined, journal.journalctl);
      restarted.apply(planWith({ events: ['Application!*'] }));
      await expect
        .poll(descriptions)
        .toEqual(lines)
        .finally(() => restarted.stop());
    }
    expect(log.lines).toEqual([expect.stringContaining('no longer has the last entry read')]);
  });

  test('a burst waits in the journal while the buffer is slow or full, and none of it is lost', async () => {
    const journal = await startJournal();
    const { context, descriptions, appends, log } = await read(journal.journalctl, ['Application!*']);
    const buffer = context.buffers.windowsEventLog;
    const append = buffer.append.bind(buffer);
    let [calls, underWay, mostUnderWay] = [0, 0, 0];
    buffer.append = async (rows, marks) => {
      if (++calls === 5) throw new BufferUnavailableError('disk-full', 'the disk is full');
      mostUnderWay = Math.max(mostUnderWay, ++underWay);
      await delay(5);
      await append(rows, marks).finally(() => underWay--);
    };
    const lines = numbered(3000);
    await journal.print(lines);
    await expect.poll(() => descriptions().length).toBeGreaterThanOrEqual(3000);
    expect(descriptions()).toEqual(lines);
    expect(mostUnderWay).toBe(1);
    expect(Math.max(...appends)).toBeLessThan(1000);
    expect(log.lines[0]).toMatch(/the disk is full.*wait in the journal/);
  });

  test("an entry that begins a user's own file during a burst is not passed over", async () => {
    const journal = await startJournal();
    const { context, descriptions } = await read(journal.journalctl, ['Application!*']);
    await expect.poll(() => journal.pids()).toHaveLength(4);
    const buffer = context.buffers.windowsEventLog;
    const append = buffer.append.bind(buffer);
    let release;
    buffer.append = (rows, marks) => {
      buffer.append = append;
      return new Promise((resolve) => (release = resolve)).then(() => append(rows, marks));
    };
    // journalctl is paused while the burst is written, and then stands in the middle of it, behind a full pipe.
    await journal.print(['first']);
    await expect.poll(() => release).toBeDefined();
    const follower = journal.pids().at(-1)!;
    process.kill(follower, 'SIGSTOP');
    const burst = numbered(500).map((line) => line.padEnd(2000, '.'));
    await journal.print(burst);
    const bytesWritten = () => Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${follower}/io`, 'utf8'))![1]);
    const before = bytesWritten();
    process.kill(follower, 'SIGCONT');
    await expect.poll(bytesWritten).toBeGreaterThan(before + 10_000);

    journal.run(['setpriv', '--reuid=1234', 'logger', '--journald'], 'MESSAGE=of a user\n');
    await expect.poll(() => journal.run(['journalctl', '--output=cat', '--lines=1'])).toContain('of a user');
    await journal.print(['last']);
    release();
    await expect.poll(() => descriptions().at(-1)).toBe('last');
    expect(descriptions()).toEqual(['first', ...burst, 'of a user', 'last']);
  });

  test("gaps that are real, where a user's file was deleted, are passed with few restarts", async () => {
    const journal = await startJournal();
    const { source, context, descriptions } = await read(journal.journalctl, ['Application!*']);
    await journal.print(['first']);
    await expect.poll(descriptions).toEqual(['first']);
    await source.stop();
    const lines = numbered(30);
    const inTurn =
      'for line; do echo MESSAGE=gone | setpriv --reuid=1234 logger --journald; echo "MESSAGE=$line" | logger --journald; done';
    journal.run(['sh', '-c', inTurn, 'sh', ...lines]);
    await journal.print(['last']);
    journal.run(['sh', '-c', 'rm /var/log/journal/*/user-1234.journal']);
    const started = journal.pids().length;
    const restarted = new JournalEvents(context, undefined, journal.journalctl);
    restarted.apply(planWith({ events: ['Application!*'] }));
    await expect
      .poll(descriptions)
      .toEqual(['first', ...lines, 'last'])
      .finally(() => restarted.stop());
    expect(journal.pids().length - started).toBeLessThan(8);
  });

  test('entries that were deleted unread are counted, once', async () => {
    const journal = await startJournal();
    const { source, context, descriptions } = await read(journal.journalctl, ['Application!*']);
    await journal.print(['first']);
    await expect.poll(descriptions).toEqual(['first']);
    await source.stop();
    await journal.print(numbered(40));
    journal.run(['journalctl', '--rotate', '--vacuum-time=1us']);
    const lines = ['first'];
    const counted: number[] = [];
    for (const line of ['second', 'third']) {
      lines.push(line);
      await journal.print([line]);
      const restarted = new JournalEvents(context, undefined, journal.journalctl);
      restarted.apply(planWith({ events: ['Application!*'] }));
      await expect
        .poll(descriptions)
        .toEqual(lines)
        .finally(() => restarted.stop());
      counted.push(context.buffers.windowsEventLog.status().rejectedByReason.overwritten);
    }
    // journald's own notes of the rotation may be among them.
    expect([counted[0] >= 40 && counted[0] < 44, counted[1]]).toEqual([true, counted[0]]);
  });

  test('entries that were deleted unread are counted though the last one read is still there', async () => {
    const journal = await startJournal();
    const { source, context, descriptions } = await read(journal.journalctl, ['Application!*']);
    journal.run(['setpriv', '--reuid=1234', 'logger', '--journald'], 'MESSAGE=of a user\n');
    await expect.poll(descriptions).toEqual(['of a user']);
    await source.stop();
    await journal.print(numbered(40));
    journal.run(['sh', '-c', 'journalctl --rotate && rm /var/log/journal/*/system@*']);
    await journal.print(['last']);
    const restarted = new JournalEvents(context, undefined, journal.journalctl);
    restarted.apply(planWith({ events: ['Application!*'] }));
    await expect
      .poll(descriptions)
      .toEqual(['of a user', 'last'])
      .finally(() => restarted.stop());
    expect(context.buffers.windowsEventLog.status().rejectedByReason.overwritten).toBeGreaterThanOrEqual(40);
  });

  test.each([1.5e6, 20e6])(
    'an entry of %d bytes with a colour code is stored cut, with whole XML',
    async (bytes) => {
      const journal = await startJournal();
      const { context, rows } = await read(journal.journalctl, ['Application!*']);
      // logger cannot send so much, and journald takes it only as a sealed file.
      const send = `import fcntl, os, socket
file = os.memfd_create('entry', os.MFD_ALLOW_SEALING)
os.write(file, b'MESSAGE=\\x1b[31m' + b'x' * ${bytes} + b'\\n')
fcntl.fcntl(file, fcntl.F_ADD_SEALS, 15)
link = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
link.connect('/run/systemd/journal/socket')
socket.send_fds(link, [b''], [file])`;
      journal.run(['/usr/bin/python3', '-c', send]);
      await expect
        .poll(
          () => rows.length + Object.keys(context.buffers.windowsEventLog.status().rejectedByReason).length,
        )
        .toBe(1);
      expect(rows).toHaveLength(1);
      const description = joinLongText(rows[0], 'Description');
      expect([description.slice(0, 6), description.length > 450_000, description.slice(-6)]).toEqual([
        '\u001b[31mx',
        true,
        'x[cut]',
      ]);
      expect(parseXml(joinLongText(rows[0], 'RawXml')).name).toBe('Event');
    },
  );
});

test.each([
  ['has no journal', '', /no systemd journal.*remove the WindowsEventLog sources/],
  [
    'may not be read',
    `console.error('No journal files were opened due to insufficient permissions.'); process.exit(1)`,
    /Add it to the group systemd-journal/,
  ],
])('a host that %s says what to do, once, and is asked less and less often', async (_, script, advice) => {
  const { problems, log, clock } = await read(standInProgram(script, {}), ['System!*']);
  await expect.poll(() => clock.waits.length).toBeGreaterThan(3);
  expect(problems()).toMatch(advice);
  expect(log.lines).toHaveLength(1);
  expect(clock.waits[3]).toBeGreaterThanOrEqual(4 * clock.waits[0]);
});

test('a host without journalctl says so', async () => {
  const { problems } = await read({ path: 'no-such-journalctl' }, ['System!*']);
  await expect.poll(problems).toContain('install journalctl');
});

test('sources that cannot work are warnings, and start nothing', async () => {
  const journalctl = standInProgram('', {});
  const { source, warnings, problems } = await read(journalctl, [
    'Windows Azure!*',
    'System!*[System[Levl=1]]',
  ]);
  await source.stop();
  expect(warnings()).toMatch(/"Windows Azure!\*" is ignored[^]*Did you mean Level\?/);
  expect([problems(), journalctl.calls()]).toEqual(['', []]);
});
