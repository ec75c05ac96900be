// Log records as OpenTelemetry's SDK hands them to an exporter, and the requests that its serializers make of them.
import { JsonLogsSerializer, ProtobufLogsSerializer } from '@opentelemetry/otlp-transformer';
import { resourceFromAttributes } from '@opentelemetry/resources';

export const OTLP_ENCODINGS = {
  json: { type: 'application/json', serializer: JsonLogsSerializer },
  protobuf: { type: 'application/x-protobuf', serializer: ProtobufLogsSerializer },
};

/** By monagent's levels, from Critical at 1 to Verbose at 5. */
const SEVERITIES = [0, 21, 17, 13, 9, 5];
const resource = resourceFromAttributes({ 'service.name': 'shop' });
const instrumentationScope = { name: 'orders' };

/** What the agent adds to the properties of each of these records. */
export const OTLP_ORIGIN = { resource: resource.attributes, scope: instrumentationScope };

export function sdkRecord({ message, level = 4, timeMs = Date.now(), attributes = {} }) {
  const hrTime = [Math.floor(timeMs / 1000), (timeMs % 1000) * 1e6];
  return {
    ...{ hrTime, hrTimeObserved: hrTime, severityNumber: SEVERITIES[level], body: message, attributes },
    ...{ resource, instrumentationScope, droppedAttributesCount: 0 },
  };
}

export function otlpBody(encoding, records) {
  return Buffer.from(OTLP_ENCODINGS[encoding].serializer.serializeRequest(records.map(sdkRecord)));
}
