import { quote } from '../../support/errors.js';
import { nearest } from '../../support/suggest.js';
import { decodeText, equalsIgnoringCase } from '../../support/text.js';
import type { XmlElement } from '../../support/xml-reader.js';
import type { Section } from '../wadcfg/section.js';
import { type Redaction, REDACTION_KINDS } from './model.js';
import type { LocalSections } from './sinks.js';

/** What must be hidden before a log is stored. */
export interface RedactionPolicy {
  /** Each with its line, if it comes from a file. */
  rules: (Redaction & { line?: number })[];
  /** Set while a file may have further rules that could not be read. No log is stored until they are. */
  unknownBecause?: string;
}

/** What people write beside a rule to explain it, above all in JSON. */
const REMARK = /^(?:[_$#]*(?:comment|description|name|note)s?|\/\/.*)$/i;

/**
 * Other mistakes in a file are warnings, and the setting is ignored. Ignoring one of these would leak a secret. So a
 * rule is used wherever it stands, and anything that may have been meant as one, and cannot be read, stops all logs.
 */
export function readRedactions({ sections, monitor, roots, entryLines }: LocalSections): Redaction[] {
  const { logs } = sections;
  const unusable = (line: number): Redaction => {
    entryLines.set('', line);
    return { kind: 'preset', value: '' };
  };
  const own = logs.children('Redact');
  const isOwn = new Set(own.map(({ element }) => element));
  const strays = [
    ...takeOut(roots[0]!, (element) => equalsIgnoringCase(element.name, 'Redact') && !isOwn.has(element)),
    ...takeOut(monitor.element, (element) => !isOwn.has(element) && isMisspeltRule(element)),
  ].map((element) => logs.adopt(element));
  for (const stray of strays) stray.warn('This should be a Redact element inside Logs, and is read as one.');

  const rules = [...own, ...strays].flatMap((redact) => {
    const { line, attributes } = redact.element;
    const given = REDACTION_KINDS.flatMap((kind) => valuesOf(redact, kind).map((value) => ({ kind, value })));
    for (const { value } of given) entryLines.set(value, line);
    if (given.some(({ kind, value }) => kind === 'field' && value.includes(' ')))
      redact.warn('A field with a space in it is one name. To give several, put commas between them.');
    const settings = attributes.filter(({ name }) => !REMARK.test(name));
    const isWhole = given.length > 0 && settings.length === new Set(given.map(({ kind }) => kind)).size;
    return isWhole ? given : [...given, unusable(line)];
  });
  return [...rules, ...linesOfRemnants(monitor.element).map(unusable)];
}

function valuesOf(redact: Section, kind: Redaction['kind']): string[] {
  const written = (kind === 'pattern' ? redact.verbatim(kind)?.value : redact.text(kind)) ?? '';
  return (kind === 'field' ? written.split(/[,;]/) : [written]).map((each) => each.trim()).filter(Boolean);
}

/** Such as `<Redcat preset="secrets">` or `<Redactions><Rule />`. One that only wrapped real rules is empty by now. */
function isMisspeltRule({ name, attributes, children }: XmlElement): boolean {
  return attributes.length + children.length > 0 && nearest(name, ['Redact']) !== undefined;
}

/** Removes and returns the elements that match, at any depth. */
function takeOut(parent: XmlElement, matches: (element: XmlElement) => boolean): XmlElement[] {
  const taken = new Set(parent.children.filter(matches));
  parent.children = parent.children.filter((child) => !taken.has(child));
  return [...taken, ...parent.children.flatMap((child) => takeOut(child, matches))];
}

/** A rule that lost its `<` is text, and in JSON `"Redact": "secrets"` is an attribute. */
function linesOfRemnants({ line, text, attributes, children }: XmlElement): number[] {
  return [
    ...(/\bRedact\b/i.test(text) ? [line] : []),
    ...attributes.filter(({ name }) => /^redact/i.test(name)).map((attribute) => attribute.line),
    ...children.flatMap(linesOfRemnants),
  ];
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
  return live.match(/<(?:\w+:)?Redact\b/gi)?.length ?? Number(/\bRedact(?:ions?)?\b/i.test(live));
}

/** A pattern is not repeated, because it may spell out the secret that it hides. */
export function explainRedaction({ kind, value }: Redaction): string[] {
  if (value === '') return [];
  const what = kind === 'field' ? `The field ${quote(value)}` : `What a ${kind} matches`;
  const isSecrets = kind === 'preset' && equalsIgnoringCase(value, 'secrets');
  return [`${isSecrets ? 'The preset "secrets"' : what} is redacted before a record reaches disk.`];
}
