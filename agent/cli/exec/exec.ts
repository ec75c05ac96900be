import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { Outbox } from '../../client/outbox.js';
import { preciseNow } from '../../client/precise-time.js';
import { recordLine } from '../../client/record-line.js';
import { type Encoding, loadEncoding } from '../../lines/encoding.js';
import { errorCode, errorMessage, unlessCredential } from '../../support/errors.js';
import { Level } from '../../wad/levels.js';
import { note } from '../output.js';
import { outputPipes } from './output-pipes.js';
import { OutputRecorder } from './output-recorder.js';
import { spawner } from './spawner.js';

type Signal = NodeJS.Signals;

const IS_WINDOWS = process.platform === 'win32';
const STOP_SIGNALS: Signal[] = ['SIGTERM', 'SIGINT', 'SIGHUP', IS_WINDOWS ? 'SIGBREAK' : 'SIGQUIT'];
const FORWARDED: Signal[] = [...STOP_SIGNALS, 'SIGUSR1', 'SIGUSR2', 'SIGALRM'];
/** A terminal sends these to the command as well, and many take a second one as an order to stop at once. */
const FROM_KEYBOARD: Signal[] = ['SIGINT', 'SIGQUIT'];
/** This process can die of these as the command did, without leaving a core dump of its own. */
const REPEATED: Signal[] = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGKILL'];
const STRAGGLERS = { checks: 10, everyMs: 100 };

export interface ExecOptions {
  dataDir?: string;
  /** Of what the command prints. */
  encoding?: string;
}

/** Runs the command as if this process were not there, and records what it prints and how it ends. */
export async function exec(
  command: string,
  args: string[],
  { dataDir, encoding }: ExecOptions,
): Promise<void> {
  const named = encoding === undefined ? undefined : await loadEncoding(encoding);
  if (process.pid === 1)
    note(
      'monagent: exec is process 1 here, and does not reap orphans, which stay as zombies. Start the container with --init.',
    );
  const outbox = new Outbox({ dataDir });
  // Arguments may hold secrets, so only the command's name is recorded.
  const name = unlessCredential(command);
  const report = (level: Level, what: string, fields: object): void =>
    outbox.add(recordLine(level, preciseNow(), `${name} ${what}.`, fields));

  const { code, signal, wasAsked, pid } = await run(command, args, outbox, named).catch((error: unknown) => {
    const causes: Record<string, string> = {
      ENOENT: 'there is no such command',
      EACCES: 'this user may not run it',
    };
    const what = `could not be started: ${causes[errorCode(error) ?? ''] ?? errorMessage(error)}`;
    note(`monagent: ${name} ${what}.`);
    report(Level.Critical, what, {});
    return {
      code: errorCode(error) === 'ENOENT' ? 127 : 126,
      signal: null,
      wasAsked: false,
      pid: undefined,
    };
  });
  const level = wasAsked ? Level.Information : Level.Critical;
  if (signal) report(level, `was ended by ${signal}`, { pid, signal });
  else if (code !== 0 && pid) report(level, `exited with status ${code}`, { pid, exitCode: code });

  await outbox.finish();
  const { waiting, dropped, lastError } = outbox.stats();
  if (waiting > 0)
    note(
      `monagent: ${waiting + dropped} records were not stored, because no agent took them (${lastError ?? 'it does not answer'}). Check monagent status.`,
    );
  else if (dropped > 0)
    note(`monagent: ${dropped} records were dropped, because they came faster than the agent took them.`);

  process.exitCode = signal ? 128 + constants.signals[signal] : (code ?? 1);
  if (!signal || !REPEATED.includes(signal)) return;
  await Promise.all(
    [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))),
  );
  process.kill(process.pid, signal);
}

interface Ending {
  code: number | null;
  signal: Signal | null;
  /** Whether it ended because someone wanted it to. */
  wasAsked: boolean;
  pid: number | undefined;
}

async function run(
  command: string,
  args: string[],
  outbox: Outbox,
  encoding: Encoding | undefined,
): Promise<Ending> {
  const spawn = await spawner();
  const pipes = outputPipes();
  const received = new Set<Signal>();
  const forward = (signal: Signal): void => {
    received.add(signal);
    // Windows tells every process of a console by itself, and `kill` there ends one with no chance to tidy up.
    if (IS_WINDOWS) return;
    if (!(FROM_KEYBOARD.includes(signal) && isatty(0))) child?.kill(signal);
  };
  // Before the command starts, so that no signal can end this process and leave that one behind.
  for (const signal of FORWARDED) process.on(signal, forward);
  let child: ChildProcess;
  try {
    child = spawn(command, args, {
      stdio: ['inherit', pipes?.[0]?.writeEnd ?? 'pipe', pipes?.[1]?.writeEnd ?? 'pipe'],
    });
  } finally {
    for (const { writeEnd } of pipes ?? []) closeSync(writeEnd);
  }
  await once(child, 'spawn');

  const recorders: OutputRecorder[] = [];
  const outputs = (['stdout', 'stderr'] as const).map((name, i) => {
    const output = pipes?.[i]?.reader ?? child[name]!;
    const recorder = new OutputRecorder((line) => outbox.add(line), child.pid!, name, encoding);
    recorders.push(recorder);
    return relay(output, process[name], recorder, outbox);
  });
  const [code, signal] = await new Promise<[number | null, Signal | null]>((resolve, reject) =>
    child
      // On Windows, it is only now that a command turns out not to exist.
      .on('error', (error) => errorCode(error) === 'ENOENT' && reject(error))
      .on('exit', (...ending) => resolve(ending)),
  );
  for (const each of FORWARDED) process.off(each, forward);
  await Promise.all(outputs.map((drain) => drain()));
  if (recorders.some(({ isGarbled }) => isGarbled))
    note(
      'monagent: some of the output could not be decoded, and may be garbled in its record. Name its code page with --encoding.',
    );

  // Many commands reload on SIGHUP and run on, so that one counts only when they die of it.
  const wasStopped = STOP_SIGNALS.some(
    (each) => received.has(each) && (each !== 'SIGHUP' || signal === each || IS_WINDOWS),
  );
  const isFault = signal !== null && !received.has(signal);
  return { code, signal, pid: child.pid, wasAsked: signal === 'SIGPIPE' || (wasStopped && !isFault) };
}

/** Returns what to call once the command has ended. */
function relay(
  output: Readable,
  target: NodeJS.WriteStream,
  recorder: OutputRecorder,
  outbox: Outbox,
): () => Promise<void> {
  // When our reader goes away, so does the command's, and it decides what follows.
  target.removeAllListeners('error').on('error', () => output.destroy());
  let hasEnded = false;
  output.on('error', () => undefined);
  output.on('data', (chunk: Buffer) => {
    recorder.push(chunk);
    // The command goes no faster than our reader and the agent.
    output.pause();
    recorder.pause();
    const written = new Promise((resolve) => target.write(chunk, resolve));
    void Promise.all([written, hasEnded || outbox.room()]).then(() => {
      output.resume();
      recorder.resume();
    });
  });
  const closed = new Promise((resolve) => output.on('close', resolve));
  return async () => {
    hasEnded = true;
    // Something that it left running may hold the pipe for ever. Time spent waiting for our own reader is not counted.
    for (let checks = 0; checks < STRAGGLERS.checks && !output.closed; checks += output.isPaused() ? 0 : 1)
      await Promise.race([closed, delay(STRAGGLERS.everyMs, undefined, { ref: output.isPaused() })]);
    output.destroy();
    recorder.end();
  };
}
