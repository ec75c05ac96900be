import { errorMessage, withFullStop } from '../../support/errors.js';
import type { SourceKind } from '../source.js';
import { logsRoute } from './logs-route.js';

export const logs: SourceKind = {
  name: 'logs',
  create: ({ intake, clock }) => ({
    routes: { 'POST /logs': logsRoute(intake, clock) },
    apply: (plan) => intake.redactBy(plan.redaction),
  }),
  async check({ local }) {
    const skipped = [];
    for (const rule of local?.redactions ?? []) {
      try {
        await (await import('../../lines/redactor.js')).Redactor.load([rule]);
      } catch (error) {
        const message = `No log will be stored until this Redact is mended: ${withFullStop(errorMessage(error))}`;
        skipped.push({ entry: rule.value, message });
      }
    }
    return skipped;
  },
};
