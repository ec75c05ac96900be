import type { Level } from './levels.js';
import type { Ticks } from './ticks.js';

export interface LogRecord {
  time: Ticks;
  level: Level;
  message: string;
  eventId?: number;
  pid?: number;
  tid?: number;
  source?: string;
  /** The record's other fields, as the text of a JSON object. */
  properties?: string;
}

export function textLength({ message, source = '', properties = '' }: LogRecord): number {
  return message.length + source.length + properties.length;
}

export interface InfrastructureRecord {
  time: Ticks;
  level: Level;
  message: string;
  pid: number;
  component: string;
}

export interface CounterSample {
  time: Ticks;
  name: string;
  value: number;
}

export interface EventRecord {
  time: Ticks;
  level: Level;
  channel: string;
  providerName: string;
  providerGuid?: string;
  eventId: number;
  pid: number;
  tid: number;
  description: string;
  rawXml: string;
}

export interface FileUpload {
  time: Ticks;
  absolutePath: string;
  rootDirectory: string;
  container: string;
  blobName: string;
  fileTime: Ticks;
  fileSize: number;
}
