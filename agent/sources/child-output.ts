// The one way a source runs a program: no shell, no secret in its environment, and read no faster than it is stored.
import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { basename, join } from 'node:path';
import { MIB } from '../support/bytes.js';
import { errorCode, errorMessage } from '../support/errors.js';

export interface Program {
  path: string;
  encoding?: BufferEncoding;
  /** What ends a record. By default, a line feed. */
  separator?: string;
  /** Whether what follows the last separator is a record too, once the program has succeeded. */
  keepsRest?: boolean;
}

/** Undefined stands for a record that was too long to keep. */
export type OutputRecord = string | undefined;

export const LONGEST_RECORD = 4 * MIB;
const ANSWER_TIMEOUT_MS = 120_000;
const LONGEST_COMPLAINT = 500;
const INHERITED = /^(PATH|SystemRoot|SystemDrive|windir|TEMP|TMP|TZ)$/i;

export class ProgramError extends Error {
  constructor(
    message: string,
    readonly outcome: number | 'missing' | 'other',
  ) {
    super(message);
  }
}

export function childEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => INHERITED.test(name)));
}

/** By its whole path, because Windows would look in the working directory first. */
export function windowsProgram(name: string): string {
  return join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', `${name}.exe`);
}

/** Yields a program's records as they come. In all else it is as `textOf`. */
export async function* outputOf(
  program: Program,
  args: readonly string[],
  signal: AbortSignal,
  options?: { inBackground?: boolean },
): AsyncGenerator<OutputRecord[]> {
  const { separator = '\n', keepsRest } = program;
  const splitter = new RecordSplitter(separator);
  for await (const text of textOf(program, args, signal, options)) yield splitter.push(text);
  if (keepsRest) yield splitter.push(separator);
}

/**
 * Yields what a program prints as it comes, and throws ProgramError if it fails. The program is killed when the
 * signal aborts or the caller stops reading. One that runs `inBackground` does not keep this process alive.
 */
export async function* textOf(
  { path, encoding = 'utf8' }: Program,
  args: readonly string[],
  signal: AbortSignal,
  { inBackground = false } = {},
): AsyncGenerator<string> {
  signal.throwIfAborted();
  const name = basename(path, '.exe');
  const child = spawn(path, args, {
    env: childEnvironment(),
    stdio: ['ignore', 'pipe', 'pipe'],
    windowsHide: true,
  });
  let complaint = '';
  const failure = new Promise<ProgramError | undefined>((resolve) => {
    child.on('error', (error) =>
      resolve(
        errorCode(error) === 'ENOENT'
          ? new ProgramError(`${name} is not installed`, 'missing')
          : new ProgramError(`${name} cannot be started (${errorMessage(error)})`, 'other'),
      ),
    );
    child.on('close', (status, killedBy) => {
      const said = complaint.replaceAll('\0', '').replace(/\s+/g, ' ').trim();
      const how = killedBy ? `was ended by ${killedBy}` : `failed with status ${status}`;
      resolve(
        status === 0
          ? undefined
          : new ProgramError(`${name} ${how}${said && ` (${said})`}`, status ?? 'other'),
      );
    });
  });
  if (child.pid === undefined) throw (await failure)!;

  const handles = [child, child.stdout as Socket, child.stderr as Socket];
  const kill = (): void => {
    for (const handle of handles) handle.ref();
    child.kill('SIGKILL');
  };
  if (inBackground) for (const handle of handles) handle.unref();
  signal.addEventListener('abort', kill);
  child.stderr
    .setEncoding('utf8')
    .on('data', (text: string) => (complaint = (complaint + text).slice(-LONGEST_COMPLAINT)));
  try {
    for await (const text of child.stdout.setEncoding(encoding)) {
      signal.throwIfAborted();
      yield text as string;
    }
    const error = await failure;
    signal.throwIfAborted();
    if (error) throw error;
  } finally {
    signal.removeEventListener('abort', kill);
    kill();
    await failure;
  }
}

/** For a program with little to say. One that hangs is killed. */
export async function allOutputOf(
  program: Program,
  args: readonly string[],
  signal?: AbortSignal,
): Promise<OutputRecord[]> {
  const all: OutputRecord[] = [];
  const ending = new AbortController();
  const stop = (): void => ending.abort(signal?.reason);
  const tooSlow = new ProgramError(`${basename(program.path, '.exe')} did not answer in time`, 'other');
  const timer = setTimeout(() => ending.abort(tooSlow), ANSWER_TIMEOUT_MS);
  signal?.addEventListener('abort', stop);
  try {
    signal?.throwIfAborted();
    for await (const records of outputOf(program, args, ending.signal)) all.push(...records);
    return all;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', stop);
  }
}

/** Only whole records come out: what a dying program leaves unfinished is read again later. */
export class RecordSplitter {
  private unfinished = '';
  private isTooLong = false;

  constructor(private readonly separator: string) {}

  push(text: string): OutputRecord[] {
    const pieces = (this.unfinished + text).split(this.separator);
    this.unfinished = pieces.pop()!;
    const records = pieces.map((piece, index) =>
      (index === 0 && this.isTooLong) || piece.length > LONGEST_RECORD ? undefined : piece,
    );
    if (records.length > 0) this.isTooLong = false;
    if (this.unfinished.length > LONGEST_RECORD + this.separator.length)
      [this.unfinished, this.isTooLong] = [this.unfinished.slice(-this.separator.length), true];
    return records;
  }
}
