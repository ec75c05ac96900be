// What a `stat` says of a file: which file it is, and whether it has changed.
import type { BigIntStats } from 'node:fs';
import type { RawPath } from './raw-path.js';

export interface FileId {
  /** In decimal text when a number would round it, as happens to NTFS file ids. */
  inode: number | string;
  /** When the inode was made, in nanoseconds, where the file system can tell. It shows that a number was reused. */
  born?: string;
}

/** The state of uploads stores these four. */
export interface FileVersion extends Pick<FileId, 'inode'> {
  size: number;
  writtenMs: number;
  /** When the inode last changed. Unlike `writtenMs`, no program can set it back. */
  changedMs: number;
}

export interface FoundFile extends FileId, FileVersion {
  /** Below the folder that the search began in, with `/` between its parts. */
  name: RawPath;
  /** Zero where the file system does not record it. */
  createdMs: number;
}

const NS_PER_SECOND = 1_000_000_000n;

export function versionOf({ ino, size, mtimeNs, ctimeNs }: BigIntStats): FileVersion {
  const inode = Number.isSafeInteger(Number(ino)) ? Number(ino) : String(ino);
  return { inode, size: Number(size), writtenMs: toMs(mtimeNs), changedMs: toMs(ctimeNs) };
}

export function foundFile(name: RawPath, stats: BigIntStats): FoundFile {
  // A file system that keeps no birth time gives the time of the last change in its place.
  const hasBirth = stats.birthtimeNs > 0n && stats.birthtimeNs !== stats.ctimeNs;
  const born = hasBirth ? String(stats.birthtimeNs) : undefined;
  const { inode, size, writtenMs, changedMs } = versionOf(stats);
  return { name, inode, born, size, writtenMs, changedMs, createdMs: Number(stats.birthtimeMs) };
}

/** Rounds just as Node's plain `stat` does, because stored versions came from there. */
function toMs(ns: bigint): number {
  const fraction = ((ns % NS_PER_SECOND) + NS_PER_SECOND) % NS_PER_SECOND;
  return Number((ns - fraction) / NS_PER_SECOND) * 1000 + Number(fraction) / 1e6;
}

/** The first release stored a large inode rounded. Such a number matches each exact one that rounds to it. */
export function isSameFile(a: FileId, b: FileId): boolean {
  const isSameInode =
    typeof a.inode === typeof b.inode ? a.inode === b.inode : Number(a.inode) === Number(b.inode);
  return isSameInode && (!a.born || !b.born || a.born === b.born);
}

export function isSameVersion(a: FileVersion, b: FileVersion | undefined): boolean {
  return a.size === b?.size && a.writtenMs === b.writtenMs && a.changedMs === b.changedMs && isSameFile(a, b);
}

// Archives and devices without a clock give files the first day of 1970 or 1980.
const EARLIEST_REAL_MS = Date.UTC(1980, 0, 3);
const AHEAD_OF_INODE_MS = 5 * 60_000;
// A file server has a clock of its own.
const AHEAD_OF_HOST_MS = 24 * 3_600_000;

/** Whether the file claims a time at which it cannot have been written. */
export function hasWildTime({ writtenMs, changedMs }: FileVersion, nowMs: number): boolean {
  const isAheadOfInode = changedMs > EARLIEST_REAL_MS && writtenMs > changedMs + AHEAD_OF_INODE_MS;
  return writtenMs < EARLIEST_REAL_MS || isAheadOfInode || writtenMs > nowMs + AHEAD_OF_HOST_MS;
}

/** When the file was last written. A wild time gives way to the time that the system noted. */
export function lastWriteMs(file: FileVersion, nowMs: number): number {
  return hasWildTime(file, nowMs) ? Math.min(file.changedMs, nowMs) : file.writtenMs;
}
