import { InputError } from '../../support/errors.js';
import { isLoopback } from '../../support/network.js';

/** A sink's address without its final slash. Throws InputError, which does not repeat it, as it may hold a secret. */
export function baseAddress(text: string | undefined, setting: string): string {
  if (!text) throw new InputError(`it has no ${setting}`);
  // In `sb://ns/;SharedAccessKey=k` the key would pass for part of the path.
  if (/;|%3B|(?:key|signature|token|secret|password)(?:=|%3D)/i.test(text.split('?')[0]!))
    throw new InputError(`its ${setting} holds a connection string or a key, where only the address belongs`);
  if (!/^https?:\/\/[^\s${}<>]+$/i.test(text) || !URL.canParse(text) || /\/\/(your|%)/i.test(text))
    throw new InputError(`its ${setting} is a placeholder, or does not start with https:// or http://`);
  const { origin, pathname, username, password, search, hash } = new URL(text);
  if (username || password || search || hash)
    throw new InputError(
      `its ${setting} may not hold a password or a query, because addresses are shown in logs`,
    );
  return origin + pathname.replace(/\/+$/, '');
}

/** Plain HTTP beyond loopback. */
export function isInsecure(address: string): boolean {
  const { protocol, hostname } = new URL(address);
  return protocol !== 'https:' && !isLoopback(hostname);
}
