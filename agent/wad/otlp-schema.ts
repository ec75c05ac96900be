// The fields of OTLP's messages that the agent reads or writes, by their numbers in the protocol.
import protobuf from 'protobufjs';

// proto2, because it lets invalid UTF-8 in, and writes a zero or an empty string that is set.
// Logs and metrics have the same outer messages. The inner ones have the names of OTLP's JSON.
const { root } = protobuf.parse(`
  syntax = "proto2";
  message Request { repeated OfResource ofResources = 1; }
  message OfResource { optional Resource resource = 1; repeated OfScope ofScopes = 2; }
  message OfScope { optional Scope scope = 1; repeated bytes entries = 2; }

  message Resource { repeated Pair attributes = 1; }
  message Scope { optional string name = 1; optional string version = 2; repeated Pair attributes = 3; }
  message Record {
    optional fixed64 timeUnixNano = 1; optional fixed64 observedTimeUnixNano = 11;
    optional int32 severityNumber = 2; optional string severityText = 3;
    optional Value body = 5; repeated Pair attributes = 6;
    optional bytes traceId = 9; optional bytes spanId = 10; optional string eventName = 12;
  }
  message Metric { optional string name = 1; optional Gauge gauge = 5; }
  message Gauge { repeated bytes points = 1; }
  message Point {
    optional fixed64 timeUnixNano = 3; optional double asDouble = 4; optional sfixed64 asInt = 6;
    repeated Pair attributes = 7; optional uint32 flags = 8;
  }
  message Pair { optional string key = 1; optional Value value = 2; }
  message Value {
    optional string stringValue = 1; optional bool boolValue = 2; optional int64 intValue = 3;
    optional double doubleValue = 4; optional Values arrayValue = 5; optional Pairs kvlistValue = 6;
    optional bytes bytesValue = 7;
  }
  message Values { repeated Value values = 1; }
  message Pairs { repeated Pair values = 1; }

  message Response { optional Partial partialSuccess = 1; }
  message Partial { optional int64 rejected = 1; optional string errorMessage = 2; }
  message Status { optional string message = 2; }
`);
root.resolveAll();

const NAMES = ['Request', 'Resource', 'Scope', 'Record', 'Metric', 'Point', 'Response', 'Status'] as const;

export const OTLP_MESSAGES = Object.fromEntries(NAMES.map((name) => [name, root.lookupType(name)])) as Record<
  (typeof NAMES)[number],
  protobuf.Type
>;
