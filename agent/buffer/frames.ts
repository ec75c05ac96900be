// A segment file is a header frame followed by groups. A group is some record frames and one commit frame,
// written and synced together. Every frame has this layout, little-endian:
//
//   offset  size
//        0     1  0xFF, which UTF-8 never contains, so the next frame can be found after damage
//        1     4  CRC-32 of the rest of the frame
//        5     1  kind: a record's level (0 to 5), 'H' for the header or 'C' for a commit
//        6     4  length of the payload
//       10     4  a record's ordinal in its segment; for a commit, the number of records so far
//       14     5  whole minutes since 0001-01-01 \ a record's event time;
//       19     4  ticks within that minute       / for a commit, when it was written
//       23        payload: a record's columns, or JSON
//
// Each record has its own checksum, so damage costs only the records it touches.
import { crc32 } from 'node:zlib';
import { MIB } from '../support/bytes.js';
import type { Row } from '../wad/rows.js';
import { MAX_TICKS, MIN_TICKS, type Ticks, TICKS_PER_MINUTE } from '../wad/ticks.js';

export const FORMAT_VERSION = 1;
export const HEADER_KIND = 0x48;
export const COMMIT_KIND = 0x43;

const MARKER = 0xff;
const [CRC_AT, KIND_AT, LENGTH_AT, ORDINAL_AT, MINUTE_AT, TICK_AT, PAYLOAD_AT] = [1, 5, 6, 10, 14, 19, 23];
const LONGEST_PAYLOAD = 4 * MIB;

export interface Frame {
  kind: number;
  ordinal: number;
  minute: number;
  tickInMinute: number;
  /** The payload's place in the bytes that were scanned. */
  start: number;
  end: number;
}

/** Record frames that lack only their ordinals and checksums. */
export interface EncodedRows {
  bytes: Buffer;
  count: number;
  mostSevere: number;
  earliest: Ticks;
  latest: Ticks;
}

function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function checksum(bytes: Buffer, frameAt: number, end: number): number {
  return crc32(new Uint8Array(bytes.buffer, bytes.byteOffset + frameAt + KIND_AT, end - frameAt - KIND_AT));
}

function writeFrame(
  bytes: Buffer,
  view: DataView,
  at: number,
  kind: number,
  time: Ticks,
  payload: string,
): number {
  const length = bytes.write(payload, at + PAYLOAD_AT);
  const minute = Number(time / TICKS_PER_MINUTE);
  bytes[at] = MARKER;
  bytes[at + KIND_AT] = kind;
  view.setUint32(at + LENGTH_AT, length, true);
  view.setUint32(at + MINUTE_AT, minute >>> 0, true);
  bytes[at + MINUTE_AT + 4] = minute / 2 ** 32;
  view.setUint32(at + TICK_AT, Number(time % TICKS_PER_MINUTE), true);
  return at + PAYLOAD_AT + length;
}

export function encodeRows(rows: readonly Row[]): EncodedRows {
  let size = 0;
  for (const row of rows) size += PAYLOAD_AT + Buffer.byteLength(row.columns);
  const bytes = Buffer.allocUnsafe(size);
  const view = viewOf(bytes);
  let [at, earliest, latest, mostSevere] = [0, MAX_TICKS, MIN_TICKS, Infinity];
  for (const { time, level, columns } of rows) {
    at = writeFrame(bytes, view, at, level, time, columns);
    if (time < earliest) earliest = time;
    if (time > latest) latest = time;
    if (level < mostSevere) mostSevere = level;
  }
  return { bytes, count: rows.length, mostSevere, earliest, latest };
}

/** Numbers and checksums the frames, now that their place in a segment is known. */
export function stampFrames(bytes: Buffer, firstOrdinal: number): Buffer {
  const view = viewOf(bytes);
  for (let at = 0, ordinal = firstOrdinal; at < bytes.length; ordinal++) {
    const end = at + PAYLOAD_AT + view.getUint32(at + LENGTH_AT, true);
    view.setUint32(at + ORDINAL_AT, ordinal, true);
    view.setUint32(at + CRC_AT, checksum(bytes, at, end), true);
    at = end;
  }
  return bytes;
}

export function encodeJsonFrame(kind: number, ordinal: number, time: Ticks, value: object): Buffer {
  const payload = JSON.stringify(value);
  const bytes = Buffer.allocUnsafe(PAYLOAD_AT + Buffer.byteLength(payload));
  writeFrame(bytes, viewOf(bytes), 0, kind, time, payload);
  return stampFrames(bytes, ordinal);
}

export function jsonPayload<T>(bytes: Buffer, frame: Frame): T {
  return JSON.parse(bytes.toString('utf8', frame.start, frame.end)) as T;
}

export function frameOffset(frame: Pick<Frame, 'start'>): number {
  return frame.start - PAYLOAD_AT;
}

/**
 * The stretch around a place in a payload that holds its whole frame. No payload has a marker's byte in it, but a
 * frame's head may, so the stretch can begin a little early. `scanFrames` steps over that.
 */
export function stretchAround(bytes: Buffer, at: number): [start: number, end: number] {
  const next = bytes.indexOf(MARKER, at + 1);
  return [Math.max(0, bytes.lastIndexOf(MARKER, at) - PAYLOAD_AT), next < 0 ? bytes.length : next];
}

/**
 * Visits each intact frame, stepping over damage. `bytesBeyond` says how much of the file follows these
 * bytes. Returns where to go on from: the start of a frame that continues there, or else their end.
 */
export function scanFrames(bytes: Buffer, bytesBeyond: number, visit: (frame: Frame) => void): number {
  const view = viewOf(bytes);
  let at = 0;
  while (at < bytes.length) {
    if (bytes[at] !== MARKER) {
      at = bytes.indexOf(MARKER, at);
      if (at < 0) break;
    }
    const start = at + PAYLOAD_AT;
    const length = start <= bytes.length ? view.getUint32(at + LENGTH_AT, true) : 0;
    const end = start + length;
    const isPlausible = length <= LONGEST_PAYLOAD && end <= bytes.length + bytesBeyond;
    if (isPlausible && end > bytes.length) return at;
    if (!isPlausible || checksum(bytes, at, end) !== view.getUint32(at + CRC_AT, true)) {
      at++;
      continue;
    }
    visit({
      kind: view.getUint8(at + KIND_AT),
      ordinal: view.getUint32(at + ORDINAL_AT, true),
      minute: view.getUint32(at + MINUTE_AT, true) + view.getUint8(at + MINUTE_AT + 4) * 2 ** 32,
      tickInMinute: view.getUint32(at + TICK_AT, true),
      start,
      end,
    });
    at = end;
  }
  return bytes.length;
}
