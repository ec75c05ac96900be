import type { SinkSettings } from '../../config/local/model.js';
import type { Sink } from './sink.js';

/** Loads the code of that kind alone. */
export async function loadSink(settings: SinkSettings): Promise<Sink> {
  switch (settings.kind) {
    case 'EventHub':
      return (await import('./event-hub.js')).eventHubSink(settings);
    case 'ApplicationInsights':
      return (await import('./application-insights.js')).applicationInsightsSink(settings);
    case 'Otlp':
      return (await import('./otlp.js')).otlpSink(settings);
  }
}
