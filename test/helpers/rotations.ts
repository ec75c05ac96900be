// Every way of rotating `app.log` that the manual names. Each is a generator, so that the tailer can look between any
// two of its steps. `count` is the number of this rotation, from 1.

const LOG = 'app.log';
const day = (count: number) => `2026-01-${String(count).padStart(2, '0')}`;

function* shift(site, count: number, nameOf: (age: number) => string) {
  for (let age = count - 1; age > 0; age--) yield site.rename(nameOf(age), nameOf(age + 1));
}

function* renamed(site, to: string) {
  yield site.rename(LOG, to);
  yield site.write(LOG, '');
}

function* copied(site, to: string) {
  const bytes = site.read(LOG);
  yield site.write(to, '');
  yield site.write(to, bytes.subarray(0, 4096));
  yield site.write(to, bytes.subarray(4096));
}

function* copiedAndTruncated(site, to: string) {
  yield* copied(site, to);
  yield site.truncate(LOG);
}

const numbered = (move, nameOf: (age: number) => string) =>
  function* (site, count: number) {
    yield* shift(site, count, nameOf);
    yield* move(site, nameOf(1));
  };

export const ROTATIONS: Record<string, (site, count: number) => Generator> = {
  'renaming to numbers': numbered(renamed, (age) => `app.log.${age}`),
  'renaming to dates': (site, count) => renamed(site, `app.log-${day(count).replaceAll('-', '')}`),
  'renaming to numbers before the extension': numbered(renamed, (age) => `app.${age}.log`),
  'renaming to dates before the extension': (site, count) =>
    renamed(site, `app-${day(count >> 1)}-${count}.log`),
  'renaming to numbers with an extension added': numbered(renamed, (age) => `app.log.${age}.old`),
  'renaming into olddir': numbered(renamed, (age) => `old/app.log.${age}`),
  'renaming into dated folders': (site, count) =>
    renamed(site, `archive/${day(count >> 1)}/app-${day(count)}.log`),
  'copytruncate to numbers': numbered(copiedAndTruncated, (age) => `app.log.${age}`),
  'copytruncate to dates before the extension': (site, count) =>
    copiedAndTruncated(site, `app__${day(count)}_00-00-00.log`),
  'copytruncate into olddir': numbered(copiedAndTruncated, (age) => `old/app.log.${age}`),
  'renaming and copytruncate in turn': (site, count) =>
    numbered(count % 2 ? copiedAndTruncated : renamed, (age) => `app.log.${age}`)(site, count),
  *'copytruncate under a writer that does not append'(site, count) {
    const { length } = site.read(LOG);
    yield* numbered(copiedAndTruncated, (age) => `app.log.${age}`)(site, count);
    // The zeros come with the writer's next line.
    site.holeBytes = length;
  },
  *'replacing, as rsync does'(site) {
    yield* copied(site, '.app.log.x7Gh2k');
    yield site.rename('.app.log.x7Gh2k', LOG);
  },
  *'replacing, as vim does'(site) {
    const bytes = site.read(LOG);
    yield* renamed(site, 'app.log~');
    yield site.write(LOG, bytes.subarray(0, 4096));
    yield site.write(LOG, bytes.subarray(4096));
    yield site.remove('app.log~');
  },
  *'writing anew in place, as cp does'(site) {
    const bytes = site.read(LOG);
    yield site.truncate(LOG);
    yield site.write(LOG, bytes.subarray(0, 4096));
    yield site.write(LOG, bytes.subarray(4096));
  },
};
