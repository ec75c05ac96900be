import type { SourceKind } from '../source.js';

export const otlp: SourceKind = {
  name: 'OTLP',
  create: ({ intake, clock }) => ({
    routes: {
      'POST /v1/logs': async (request) =>
        (await import('./logs-route.js')).otlpLogsRoute(intake, clock)(request),
    },
  }),
};
