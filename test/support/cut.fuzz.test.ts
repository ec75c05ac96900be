import fc from 'fast-check';
import { expect, it } from 'vitest';
import { cutText, jsonWithin } from '../../agent/support/cut.js';

it('gives valid JSON within its room, which is the whole value whenever that fits', () => {
  const text = fc
    .tuple(fc.string({ unit: 'binary' }), fc.nat(300))
    .map(([start, times]) => start.repeat(times));
  const value = fc.object({ key: text, values: [text, fc.integer(), fc.boolean()], maxDepth: 3 });
  fc.assert(
    fc.property(value, fc.integer({ min: 500, max: 20_000 }), (sent, room) => {
      const [json, whole] = [jsonWithin(sent, room), JSON.stringify(sent)];
      expect(json.length).toBeLessThanOrEqual(room);
      expect(JSON.parse(json)).toBeTypeOf('object');
      if (whole.length <= room) expect(json).toBe(whole);
      else expect(json).toContain('[cut]');
    }),
  );
});

it('cuts no character in half', () => {
  expect([8, 9].map((longest) => cutText('😀'.repeat(9), longest))).toEqual(['😀[cut]', '😀😀[cut]']);
});
