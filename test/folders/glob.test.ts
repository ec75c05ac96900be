import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Glob, matchesWildcards } from '../../agent/folders/glob.js';

it.each([
  ['/a/*.log', ['/a/x.log', '/a/.log', '/a/line\nbreak.log'], ['/a/b/x.log', '/a/x.log.1']],
  ['/a/**/x', ['/a/x', '/a/b/c/x'], ['/ax', '/a/bx']],
  ['/a/**', ['/a/x', '/a/b/c'], ['/ab']],
  ['/a/**.log', ['/a/x.log'], ['/a/b/x.log']],
  ['/a/?', ['/a/x', '/a/😀'], ['/a/xy']],
  ['/a/[0-9][!x]', ['/a/1y'], ['/a/1x', '/a/yy', '/a/1/']],
  ['/a/[[:digit:]_]', ['/a/1', '/a/_'], ['/a/d']],
  ['/[prod]/x', ['/[prod]/x', '/p/x'], ['/prod/x']],
  ['/a/{x,y/{1,2},}z', ['/a/xz', '/a/y/2z', '/a/z'], ['/a/yz']],
  ['/a/{1..3}', ['/a/2'], ['/a/4']],
  ['/a/{x}/{y,[z', ['/a/{x}/{y,[z'], ['/a/x/y']],
  ['/Program Files (x86)/a+b$', ['/Program Files (x86)/a+b$'], ['/Program Files x86/aab']],
  ['/a/\\*', ['/a/*'], ['/a/x']],
])('%s matches %j and not %j', (pattern, matching, others) => {
  expect([...matching, ...others].filter((path) => new Glob(pattern).matches(path))).toEqual(matching);
});

const PIECES = {
  a: 'a',
  b: 'b',
  '.': '\\.',
  '?': '[^/]',
  'x*': 'x[^/]*',
  '[ab]': '[ab]',
  '{a,b/,}': '(?:a|b/|)',
  '/': '/',
  '/**/': '/(?:[^/]*/)*',
};

it('agrees with a regular expression, and never rules out a folder that holds a match', () => {
  const path = fc.string({ unit: fc.constantFrom('a', 'b', 'x', '.', '/'), maxLength: 6 });
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom(...Object.keys(PIECES)), { maxLength: 5 }),
      fc.array(path, { minLength: 100 }),
      (pieces, paths) => {
        const [glob, reference] = [
          new Glob(pieces.join('')),
          new RegExp(`^${pieces.map((piece) => PIECES[piece]).join('')}$`),
        ];
        for (const each of paths) {
          expect(glob.matches(each)).toBe(reference.test(each));
          for (const { index } of reference.test(each) ? each.matchAll(/\/(?=.)/g) : [])
            expect(glob.mayMatchBelow(each.slice(0, index))).toBe(true);
        }
      },
    ),
  );
});

it('rules out the folders that a pattern cannot reach', () => {
  const glob = new Glob('/a/{b,c}/*/x');
  expect(['/a', '/a/b', '/a/d', '/a/c/y', '/a/c/y/x'].filter((folder) => glob.mayMatchBelow(folder))).toEqual(
    ['/a', '/a/b', '/a/c/y'],
  );
});

// A matcher that backtracks would not finish any of these.
it.each(['*-'.repeat(60), '{-,--}'.repeat(100), '{'.repeat(5000), '**/'.repeat(60)])(
  'gets through a pattern that offers very many ways (%#)',
  (pattern) => {
    expect([
      new Glob(`${pattern}x`).matches('-'.repeat(250)),
      matchesWildcards(`${pattern}x`, '-'.repeat(250)),
    ]).toEqual([false, false]);
  },
);
