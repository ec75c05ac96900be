// Reads where a `<Sink>` sends. Its secret is kept apart from the configuration, which is printed and stored.
import { resolve } from 'node:path';
import { holdsCredential, InputError } from '../../support/errors.js';
import { equalsIgnoringCase } from '../../support/text.js';
import { attributeValue, childNamed, type XmlElement } from '../../support/xml-reader.js';
import type { Section } from '../wadcfg/section.js';
import { GUID, parseInsightsConnection } from './insights-connection.js';
import type { SinkDestination } from './model.js';
import { baseAddress } from './sink-address.js';

/** The file that sinks are read from. */
export interface SinkFile {
  /** The outermost elements, below which a `PrivateConfig` may be. */
  roots: XmlElement[];
  /** What a relative path starts from. */
  folder: string;
}

type Reading = SinkDestination & { secret?: string };

const AUTH = ['managed-identity', 'environment', 'azure-cli'] as const;

/** Throws InputError when the sink cannot be used. */
export function readDestination(sink: Section, file: SinkFile): Reading {
  const [hub, otlp, insights] = ['EventHub', 'Otlp', 'ApplicationInsights'].map((name) => sink.only(name));
  // In JSON the key is a plain value, and so an attribute.
  const insightsValue = sink.verbatim('ApplicationInsights');
  const uncollected = ['AzureMonitor', 'StorageAccount'].find((name) => childNamed(sink.element, name));
  sink.ignore('AzureMonitor', 'StorageAccount');
  const kinds = [hub, otlp, insights ?? insightsValue].filter(Boolean).length;
  if (kinds === 0 && uncollected) throw new InputError(`${uncollected} sinks are not supported`);
  if (kinds !== 1) throw new InputError('it needs exactly one of EventHub, ApplicationInsights and Otlp');
  if (hub) return readEventHub(hub, file);
  if (!otlp) return readInsights(insights ?? sink.absent(), insightsValue?.value, file);
  const secretFile = readPath(otlp, 'headersFile', file);
  return { kind: 'Otlp', endpoint: baseAddress(otlp.verbatim('endpoint')?.value, 'endpoint'), secretFile };
}

function readInsights(insights: Section, value: string | undefined, file: SinkFile): Reading {
  const common = { kind: 'ApplicationInsights', auth: readAuth(insights) } as const;
  const secretFile = readPath(insights, 'connectionStringFile', file);
  const secret = value ?? insights.content();
  return secretFile
    ? { ...common, secretFile }
    : { ...common, secret, endpoint: parseInsightsConnection(secret).endpoint };
}

function readEventHub(hub: Section, file: SinkFile): Reading {
  const endpoint = hubAddress(hub.verbatim('Url')?.value);
  const [auth, usePublisherId, secretFile] = [
    readAuth(hub),
    hub.flag('usePublisherId'),
    readPath(hub, 'keyFile', file),
  ];
  const named = hub.text('SharedAccessKeyName');
  const holders = file.roots.flatMap(keyHolders).filter((each) => isForHub(each, endpoint));
  const holder =
    holders.find((each) => attributeValue(each, 'SharedAccessKeyName')?.trim() === named) ?? holders[0];
  hub.ignore('SharedAccessKey');
  const key = holder && attributeValue(holder, 'SharedAccessKey')?.trim();
  // A key is base64. Anything else is what a template left behind.
  const secret =
    !secretFile && /^[\w+/-]+=*$/.test(key ?? '') && !/^your[-_]/i.test(key ?? '') ? key : undefined;
  const keyName = (secret && holder && attributeValue(holder, 'SharedAccessKeyName')?.trim()) || named;
  if (keyName && holdsCredential(keyName))
    throw new InputError('its SharedAccessKeyName holds a key, where only its name belongs');
  if ((secret ?? secretFile) && !keyName) throw new InputError('it has a key but no SharedAccessKeyName');
  if (!secret && !secretFile && !auth) {
    hub.warn(
      "PrivateConfig has no usable SharedAccessKey for this hub's Url, so its records wait. Add one, " +
        'or a keyFile, or sign in to Entra with auth="managed-identity" or --auth.',
    );
  }
  return { kind: 'EventHub', endpoint, keyName, usePublisherId, auth, secretFile, secret };
}

/** The portal shows a hub's address with `sb://`. */
function hubAddress(url: string | undefined): string {
  const address = baseAddress(url?.trim().replace(/^sb:/i, 'https:'), 'Url');
  if (new URL(address).pathname === '/') throw new InputError("its Url lacks the hub's name at the end");
  return address;
}

function keyHolders(element: XmlElement): XmlElement[] {
  return attributeValue(element, 'SharedAccessKey') === undefined
    ? element.children.flatMap(keyHolders)
    : [element];
}

function isForHub(holder: XmlElement, endpoint: string): boolean {
  try {
    return equalsIgnoringCase(hubAddress(attributeValue(holder, 'Url')), endpoint);
  } catch {
    return false;
  }
}

function readAuth(section: Section): SinkDestination['auth'] {
  const written = section.text('auth');
  const auth = AUTH.find((each) => equalsIgnoringCase(each, written ?? ''));
  if (written && !auth) throw new InputError(`its auth is none of ${AUTH.join(', ')}`);
  return auth;
}

function readPath(section: Section, name: string, { folder }: SinkFile): string | undefined {
  const path = section.verbatim(name)?.value || undefined;
  if (path !== undefined && (/=|: /.test(path) || GUID.test(path) || holdsCredential(path)))
    throw new InputError(`its ${name} must name a file, not hold the secret itself`);
  return path && resolve(folder, path);
}
