import { InputError } from '../../support/errors.js';
import { baseAddress } from './sink-address.js';

export interface InsightsConnection {
  /** A secret. */
  key: string;
  endpoint: string;
}

export const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Reads an Application Insights key or connection string. Throws InputError, which repeats none of it. */
export function parseInsightsConnection(written: string): InsightsConnection {
  const text = written.trim();
  const parts = new Map(
    text.split(/[;\r\n]/).map((part) => {
      const [name = '', ...value] = part.split('=');
      return [name.trim().toLowerCase(), value.join('=').trim()];
    }),
  );
  const key = parts.get('instrumentationkey') ?? text;
  const [given, suffix, location] = ['ingestionendpoint', 'endpointsuffix', 'location'].map((name) =>
    parts.get(name),
  );
  if (key === '') throw new InputError('it has no key or connection string');
  if (!GUID.test(key) || (!given && /^[0-]+$/.test(key)))
    throw new InputError('its key is a placeholder. Give a GUID, or the whole connection string');
  const usual = suffix
    ? `https://${location ? `${location}.` : ''}dc.${suffix}`
    : 'https://dc.services.visualstudio.com';
  return { key, endpoint: baseAddress(given || usual, 'IngestionEndpoint') };
}
