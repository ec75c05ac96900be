import { describe, expect, it } from 'vitest';
import { reconcile } from '../../agent/config/control/precedence.js';
import { parseControlDocument } from '../../agent/config/control/reader.js';
import { writeControlDocument } from '../../agent/config/control/writer.js';
import { defaultConfiguration, settingsOf } from '../../agent/config/model.js';
import { resetBlob } from '../../agent/manage/configuration/reset-blob.js';

const [LOCAL, APPLIED, UNSEEN] = [10, 20, 30].map((overallQuotaInMB) => ({
  ...settingsOf(defaultConfiguration()),
  overallQuotaInMB,
}));
const override = (settings) => ({ transfers: [], settings, isDefault: false });
const heartbeat = (configuration, capabilities): any => ({
  configuration,
  capabilities,
  status: { configSource: configuration === LOCAL ? 'wadcfg' : 'control-blob' },
});
const [TODAY, RELEASE] = [['reset-mark'], []];
const parse = (text: string) => parseControlDocument(Buffer.from(text));
const memory = { remembered: [APPLIED, LOCAL], override: APPLIED };
const published = { transfers: [], settings: LOCAL, isDefault: true };

describe('a blob that was reset', () => {
  it.each([
    ['that the agent runs', override(APPLIED), heartbeat(APPLIED, TODAY), 20],
    ['that it has yet to see', override(UNSEEN), heartbeat(APPLIED, TODAY), 30],
    ['that does not parse', undefined, heartbeat(APPLIED, TODAY), 20],
    ['with no heartbeat', override(UNSEEN), undefined, 30],
    ['that an agent of release 0.1 runs', override(APPLIED), heartbeat(APPLIED, RELEASE), 20],
  ])(
    "from an override %s has settings for WAD's clients, and the agent returns to its file",
    (_name, found, beat, shown) => {
      const text = writeControlDocument(resetBlob(found, beat));
      expect(text).toMatch(new RegExp(`<DataSources>\\s*<OverallQuotaInMB>${shown}<[^]*<IsDefault>true<`));
      expect(writeControlDocument(parse(text))).toBe(text);
      const result = reconcile(parse(text), LOCAL, memory, 0);
      expect([result.memory.override, result.write]).toEqual([undefined, published]);
    },
  );

  it('still returns the agent to its file when an old client drops the mark', () => {
    const text = writeControlDocument(resetBlob(override(APPLIED), heartbeat(APPLIED, TODAY)));
    expect(reconcile(parse(text.replace(/<ExpiresAt>.*/, '')), LOCAL, memory, 0).write).toEqual(published);
  });

  it.each([APPLIED, LOCAL])(
    'has no settings where an agent of release 0.1 might take them for a hand edit',
    (running) => {
      expect(writeControlDocument(resetBlob(override(UNSEEN), heartbeat(running, RELEASE)))).not.toContain(
        'DataSources',
      );
    },
  );
});
