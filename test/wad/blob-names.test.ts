import fc from 'fast-check';
import { expect, it } from 'vitest';
import { fileBlobName } from '../../agent/directories/upload/blob-name.js';
import { toRawPath } from '../../agent/folders/raw-path.js';
import { earlierBlobName } from '../../agent/wad/blob-names.js';

const IDENTITY = { deployment: 'd', role: 'r', instance: 'i' };

it('keeps a usable path as it is, and marks one that had to change', () => {
  expect(fileBlobName(IDENTITY, toRawPath('W3SVC1/é #1.log'))).toBe('d/r/i/W3SVC1/é #1.log');
  expect(fileBlobName(IDENTITY, 'a\\b\xff.log')).toMatch(/^d\/r\/i\/a_b_~[\da-f]{8}\.log$/);
  expect(earlierBlobName('a.log', Date.UTC(2014, 0, 2, 3, 4, 5, 678))).toBe('a.log.20140102T030405Z');
});

it("gives any two paths different names within the service's limits", () => {
  const unit = fc.constantFrom(
    'a',
    '.',
    '_',
    '\\',
    '\n',
    '\xff',
    '\xfe',
    toRawPath('😀'),
    toRawPath('\uffff'),
  );
  const segment = fc.string({ unit, minLength: 1, maxLength: 8 });
  const path = fc
    .array(segment, { minLength: 1, maxLength: 400, size: 'max' })
    .map((parts) => parts.join('/'));
  fc.assert(
    fc.property(path, (start) => {
      const names = ['\xfe', '\xff', '_', '.'].map((end) => fileBlobName(IDENTITY, start + end));
      expect(new Set(names).size).toBe(4);
      for (const name of names) {
        expect(earlierBlobName(name, 0).length).toBeLessThanOrEqual(1024);
        expect(name.split('/').length).toBeLessThanOrEqual(61);
        expect(name).not.toMatch(/[\p{Cc}\p{Cs}\uffff\\]|\.(\/|$)/u);
      }
    }),
  );
});
