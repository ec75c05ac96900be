import { quote } from '../../support/errors.js';
import { nearest } from '../../support/suggest.js';
import { decodeText, equalsIgnoringCase } from '../../support/text.js';
import type { XmlElement } from '../../support/xml-reader.js';
import type { Section } from '../wadcfg/section.js';

export const REDACTION_KINDS = ['preset', 'field', 'pattern'] as const;

/** A `<Redact>` under `<Logs>`. One whose meaning could not be read has an empty value, and stops all logs. */
export interface Redaction {
  kind: (typeof REDACTION_KINDS)[number];
  value: string;
}

/** What must be hidden before a log is stored. */
export interface RedactionPolicy {
  /** Each with its line, if it comes from a file. */
  rules: (Redaction & { line?: number })[];
  /** Set while a file may have further rules that could not be read. No log is stored until they are. */
  unknownBecause?: string;
}

/** Other mistakes in a file are warnings, and the setting is ignored. Ignoring one of these would leak a secret. */
export function readRedactions(
  logs: Section,
  root: XmlElement,
  entryLines: Map<string, number>,
): Redaction[] {
  const unusable = (line: number): Redaction => {
    entryLines.set('', line);
    return { kind: 'preset', value: '' };
  };
  const own = logs.children('Redact');
  const strays = takeStrays(root, new Set(own.map(({ element }) => element))).map((element) =>
    logs.adopt(element),
  );
  for (const stray of strays) stray.warn('This should be a Redact element inside Logs. It is used anyway.');
  const rules = [...own, ...strays].flatMap((redact) => {
    const { line, attributes } = redact.element;
    const given = REDACTION_KINDS.flatMap((kind) => {
      const value = kind === 'pattern' ? redact.verbatim(kind)?.value : redact.text(kind);
      return value ? { kind, value } : [];
    });
    for (const { value } of given) entryLines.set(value, line);
    const isWhole =
      given.length > 0 && attributes.filter(({ name }) => meansKind(name)).length === given.length;
    return isWhole ? given : [...given, unusable(line)];
  });
  const asAttribute = logs.verbatim('Redact');
  return asAttribute ? [...rules, unusable(asAttribute.line)] : rules;
}

function meansKind(name: string): boolean {
  return nearest(name, REDACTION_KINDS) !== undefined;
}

/** Removes and returns the rules that are misplaced or misspelt. */
function takeStrays(parent: XmlElement, own: ReadonlySet<XmlElement>): XmlElement[] {
  const isRule = ({ name, attributes }: XmlElement): boolean =>
    equalsIgnoringCase(name, 'Redact') ||
    (attributes.some((each) => REDACTION_KINDS.some((kind) => equalsIgnoringCase(kind, each.name))) &&
      nearest(name, ['Redact']) !== undefined);
  const strays = new Set(parent.children.filter((child) => !own.has(child) && isRule(child)));
  parent.children = parent.children.filter((child) => !strays.has(child));
  return [...strays, ...parent.children.flatMap((child) => takeStrays(child, own))];
}

/** How many rules a file that cannot be parsed has at the least, as far as its text shows. */
export function countMentionedRules(bytes: Buffer): number {
  const { text } = decodeText(bytes);
  // A template's xmlCfg holds its XML in Base64.
  const embedded = (text.match(/[A-Za-z\d+/]+/g) ?? [])
    .filter((word) => word.length > 100)
    .map((word) => decodeText(Buffer.from(word, 'base64')).text);
  const live = [text, ...embedded]
    .join('\n')
    .replace(/<!--[^]*?(-->|$)/g, (comment, end) => (end ? '' : comment));
  return live.match(/<(?:\w+:)?Redact\b/gi)?.length ?? Number(/\bRedact\b/i.test(live));
}

/** A pattern is not repeated, because it may spell out the secret that it hides. */
export function explainRedaction({ kind, value }: Redaction): string[] {
  if (value === '') return [];
  const what = kind === 'field' ? `The field ${quote(value)}` : `What a ${kind} matches`;
  const isSecrets = kind === 'preset' && equalsIgnoringCase(value, 'secrets');
  return [`${isSecrets ? 'The preset "secrets"' : what} is redacted before a record reaches disk.`];
}
