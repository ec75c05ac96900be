/** Something a user wrote is wrong. The message names the cause and is safe to show. */
export class InputError extends Error {
  constructor(
    readonly reason: string,
    readonly line?: number,
  ) {
    super(line === undefined ? reason : `line ${line}: ${reason}`);
  }
}

export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** What to do about a write that failed, where no change of user or permissions would help. */
export function whyUnwritable(error: unknown): string | undefined {
  const code = errorCode(error);
  if (code === 'EROFS')
    return 'Its file system is read-only. Mount it for writing, or give another --data-dir';
  if (code === 'ENOSPC' || code === 'EDQUOT')
    return 'Its disk is full. Free some space, or give another --data-dir';
  return undefined;
}

/** Ends a text with a full stop, unless it closes with a question or a sentence of its own. */
export function withFullStop(text: string): string {
  return text.endsWith('.') || text.endsWith('?') ? text : `${text}.`;
}

/** Windows refuses to rename or delete a file while a backup or a scanner has it open. */
function isHeldOpen(error: unknown): boolean {
  const code = errorCode(error);
  return code === 'EBUSY' || (process.platform === 'win32' && (code === 'EPERM' || code === 'EACCES'));
}

/** Resolves to false where another program holds the file, so that the caller can try again later. */
export function unlessHeldOpen(operation: Promise<unknown>): Promise<boolean> {
  return operation.then(
    () => true,
    (error: unknown) => (isHeldOpen(error) ? false : Promise.reject(error as Error)),
  );
}

/** Resolves to undefined where the file does not exist. */
export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Part of a connection string, a SAS, a URL with a password, or a whole key of 32 or 64 bytes in Base64. */
const CREDENTIAL =
  /(?:AccountKey|SharedAccessKey|SharedAccessSignature|InstrumentationKey) ?=|; ?(?:Password|Pwd) ?=|(?:^|[?&;])sig=|:\/\/[^\s/:]{0,128}:[^\s/@]{1,256}@|^[\w+/]{43}=$|[\w+/]{86}==$/i;

/** Whether a value is, or has in it, one of the secrets that people paste into the wrong place. */
export function holdsCredential(value: string): boolean {
  return CREDENTIAL.test(value);
}

/** A path or a name for a message, as it is unless a secret was given for it. */
export function unlessCredential(value: string): string {
  return holdsCredential(value) ? quote(value) : value;
}

/** A user's value for a message, short enough to read. */
export function quote(value: string): string {
  if (holdsCredential(value)) return '[a value with a secret in it]';
  return `"${value.length > 120 ? `${value.slice(0, 120)}...` : value}"`;
}

/** Names the file in whatever goes wrong while it is read. */
export async function inFile<T>(path: string, read: () => Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof InputError)
      throw new InputError(`${path}${error.line ? ', ' : ': '}${error.message}`);
    const causes: Record<string, string> = {
      ENOENT: 'there is no such file',
      EACCES: 'this user may not read it',
      EISDIR: 'it is a folder',
    };
    const code = errorCode(error);
    if (code === undefined) throw error;
    const unreadable = new InputError(
      `${unlessCredential(path)}: ${causes[code] ?? `it cannot be read (${code})`}`,
    );
    throw Object.assign(unreadable, { cause: error });
  }
}
