// Reads back how the installed service runs, from its unit and the drop-ins of "systemctl edit".
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SERVICE_UNIT } from '../../client/data-directory.js';

export interface InstalledUnit {
  /** What starts monagent, such as Node and a script. */
  program: string[];
  /** The options of `run`. */
  options: string[];
  user: string;
  /** The primary one first. */
  groups: string[];
  folder: string;
  environment: Record<string, string>;
  /** Files of variables that this user may not read. */
  unreadable: string[];
}

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', s: ' ' };

function assignmentsIn(text: string): [key: string, value: string][] {
  const lines = text.replaceAll('\r\n', '\n').replaceAll('\\\n', ' ');
  return [...lines.matchAll(/^[ \t]*(\w+)[ \t]*=(.*)$/gm)].map(([, key, value]) => [key!, value!.trim()]);
}

/** Splits at spaces outside quotes, as systemd does. */
function wordsOf(line: string): string[] {
  const words = line.match(/(?:"(?:\\.|[^"\\])*"|'[^']*'|\\.|\S)+/g) ?? [];
  const unescape = (text: string): string =>
    text.replace(/\\(.)/g, (_all, next: string) => ESCAPES[next] ?? next);
  return words.map((word) =>
    unescape(word.replace(/"((?:\\.|[^"\\])*)"|'([^']*)'/g, '$1$2')).replaceAll('%%', '%'),
  );
}

export function readInstalledUnit(path = SERVICE_UNIT): InstalledUnit {
  const names = existsSync(`${path}.d`)
    ? readdirSync(`${path}.d`).filter((name) => name.endsWith('.conf'))
    : [];
  const files = [path, ...names.sort().map((name) => join(`${path}.d`, name))];
  const settings = new Map<string, string[]>();
  // An empty value clears what came before it.
  for (const [key, value] of files.flatMap((file) => assignmentsIn(readFileSync(file, 'utf8'))))
    settings.set(key, value === '' ? [] : [...(settings.get(key) ?? []), value]);
  const all = (key: string): string[] => settings.get(key) ?? [];

  const environment = Object.fromEntries(all('Environment').flatMap(wordsOf).flatMap(assignmentsIn));
  const unreadable: string[] = [];
  for (const file of all('EnvironmentFile')
    .map((each) => each.replace(/^-/, ''))
    .filter(existsSync)) {
    try {
      for (const [key, value] of assignmentsIn(readFileSync(file, 'utf8')))
        environment[key] = /^(["']).*\1$/.test(value) ? value.slice(1, -1) : value;
    } catch {
      unreadable.push(file);
    }
  }
  const expand = (word: string): string =>
    word.replace(/\$\$|\$\{(\w+)\}/g, (_all, name?: string) => (name ? (environment[name] ?? '') : '$'));
  const command = wordsOf(all('ExecStart').at(-1) ?? '').map(expand);
  const split = command.includes('run') ? command.indexOf('run') : command.length;
  const user = all('User').at(-1) ?? 'root';
  return {
    program: command.slice(0, split),
    options: command.slice(split + 1),
    user,
    groups: [all('Group').at(-1) ?? user, ...all('SupplementaryGroups').flatMap(wordsOf)],
    folder: all('WorkingDirectory').at(-1) ?? '/',
    environment,
    unreadable,
  };
}
