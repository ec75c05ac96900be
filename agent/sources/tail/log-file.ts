import { crc32 } from 'node:zlib';
import type { Folder, OpenedFile } from '../../folders/folder.js';
import { type FileId, type FoundFile, isSameFile } from '../../folders/identity.js';
import type { RawPath } from '../../folders/raw-path.js';
import { HungError } from '../../folders/share.js';
import { type Encoding, encodingOf } from '../../lines/encoding.js';
import { FIELDS_DIRECTIVE } from '../../lines/w3c-line.js';
import { KIB, MIB } from '../../support/bytes.js';

/** Content is known by the checksums of this many of its first bytes, and of its last. */
export const HEAD_BYTES = 1024;
export const TAIL_BYTES = 256;

export interface Fingerprint {
  head: number;
  tail: number;
}

/** A file's content up to an offset. */
export interface Extent {
  offset: number;
  print?: Fingerprint;
}

/** `before` ends at the offset. */
export function fingerprintOf(head: Buffer, before: Buffer, offset: number): Fingerprint {
  return {
    head: crc32(head.subarray(0, Math.min(HEAD_BYTES, offset))),
    tail: crc32(before.subarray(-TAIL_BYTES)),
  };
}

// No text has this many zeros in a row, in UTF-16 either.
const PADDING = Buffer.alloc(4);

/** A file was renamed, deleted or truncated after its folder was listed, so the listing can no longer be trusted. */
export class MovedError extends Error {}

/** A log file that is open, and the questions that are asked of its bytes. */
export class LogFile {
  private constructor(private readonly file: OpenedFile) {}

  /** Undefined when the name has gone, or no longer leads to that inode. */
  static async open(
    folder: Folder,
    { name, inode }: FileId & { name: RawPath },
  ): Promise<LogFile | undefined> {
    const file = await folder.open(name);
    if (file && isSameFile(file.version, { inode })) return new LogFile(file);
    return void (await file?.close());
  }

  /** Throws MovedError. */
  static async during<T>(folder: Folder, found: FoundFile, use: (log: LogFile) => Promise<T>): Promise<T> {
    const log = await LogFile.open(folder, found);
    if (!log) throw new MovedError();
    try {
      const result = await use(log);
      if ((await log.file.size()) < found.size) throw new MovedError();
      return result;
    } finally {
      await log.close();
    }
  }

  /** A file that cannot be opened gets the benefit of the doubt, because reading it will say what is wrong. */
  static mayBeginWith(folder: Folder, found: FoundFile, extent: Extent): Promise<boolean> {
    return LogFile.during(folder, found, (log) => log.beginsWith(extent)).catch((error: unknown) => {
      if (error instanceof MovedError || error instanceof HungError) throw error;
      return true;
    });
  }

  /** As it was when opened. */
  get size(): number {
    return this.file.version.size;
  }

  /** Fewer bytes than were asked for means the end of the file. */
  async read(position: number, length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length);
    return length === 0 ? bytes : bytes.subarray(0, await this.file.read(bytes, position));
  }

  /** Some programs make a file long first and fill it later. This leaves out such zeros at its end, from `textEnd` on. */
  async readText(position: number, length: number, textEnd: number, named?: Encoding): Promise<Buffer> {
    const bytes = await this.read(position, length);
    if (!PADDING.equals(bytes.subarray(-PADDING.length))) return bytes;
    const end = await this.endOfText(textEnd, await this.file.size(), await this.lineFeed(named));
    // Read again, because some of the zeros may have been written over meanwhile.
    return this.read(position, Math.max(0, Math.min(bytes.length, end - position)));
  }

  /** Undefined when the file is shorter than that. */
  async edgesAt(offset: number): Promise<{ head: Buffer; before: Buffer; print: Fingerprint } | undefined> {
    const length = Math.min(offset, TAIL_BYTES);
    const before = await this.read(offset - length, length);
    if (before.length < length) return undefined;
    const head = await this.read(0, Math.min(offset, HEAD_BYTES));
    return { head, before, print: fingerprintOf(head, before, offset) };
  }

  async extentTo(offset: number): Promise<Extent> {
    return { offset, print: (await this.edgesAt(offset))?.print };
  }

  async beginsWith({ offset, print }: Extent): Promise<boolean> {
    return fits((await this.edgesAt(offset))?.print, print);
  }

  /** A line that is half written when the agent first looks is read whole. */
  async endOfLastLine(fileSize: number, named: Encoding | undefined): Promise<Extent> {
    const lineFeed = await this.lineFeed(named);
    const size = await this.endOfText(0, fileSize, lineFeed);
    const start = Math.max(0, size - 16 * KIB);
    const at = (await this.read(start, size - start)).lastIndexOf(lineFeed);
    const end = at >= 0 ? start + at + lineFeed.length : start === 0 ? 0 : size;
    return this.extentTo(end - (end % lineFeed.length));
  }

  /** For a W3C log that is first read from its middle. IIS writes a new directive whenever its columns change. */
  async lastFieldsBefore(offset: number): Promise<string> {
    for (let end = offset; end > 0; end -= MIB) {
      const start = Math.max(0, end - MIB);
      const bytes = await this.read(start, Math.min(offset, end + 4 * KIB) - start);
      const at = bytes.lastIndexOf(FIELDS_DIRECTIVE);
      if (at >= 0)
        return bytes
          .toString('utf8', at + FIELDS_DIRECTIVE.length, at + 4 * KIB)
          .split('\n')[0]!
          .trim();
    }
    return '';
  }

  close(): Promise<void> {
    return this.file.close();
  }

  private async lineFeed(named: Encoding | undefined): Promise<Buffer> {
    return encodingOf(await this.read(0, 4), named).lineFeed;
  }

  private async endOfText(from: number, size: number, { length: unit }: Buffer): Promise<number> {
    const isPaddingAt = async (at: number): Promise<boolean> =>
      PADDING.equals(await this.read(at, PADDING.length));
    let low = from;
    let high = size - PADDING.length;
    if (high < low || !(await isPaddingAt(high))) return size;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (await isPaddingAt(middle)) high = middle;
      else low = middle + 1;
    }
    return Math.ceil(low / unit) * unit;
  }
}

/** A file that could not be read when it was first seen has no fingerprint, and then any content of its length fits. */
export function fits(found: Fingerprint | undefined, known: Fingerprint | undefined): boolean {
  return found !== undefined && (!known || (found.head === known.head && found.tail === known.tail));
}
