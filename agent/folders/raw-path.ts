/** A path as its bytes, one to a character, because a file's name need not be UTF-8. */
export type RawPath = string;

const BEYOND_ASCII = /[^\0-\x7f]/;

export function toRawPath(text: string): RawPath {
  return BEYOND_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}

export function pathBytes(path: RawPath): Buffer {
  return Buffer.from(path, 'latin1');
}

/** For people and for globs. Bytes that are not UTF-8 become U+FFFD. */
export function pathText(path: RawPath): string {
  return BEYOND_ASCII.test(path) ? pathBytes(path).toString() : path;
}

export function withSlashes(path: string): string {
  return process.platform === 'win32' ? path.replaceAll('\\', '/') : path;
}
