import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { InputError, quote } from './errors.js';
import { equalsIgnoringCase, lineFinder } from './text.js';

export const MAX_NESTING = 32;
export const MOST_ELEMENTS = 10_000;

export interface XmlAttribute {
  name: string;
  value: string;
  line: number;
}

/** Names carry no namespace prefix. Text and values are as written, padding included. */
export interface XmlElement {
  name: string;
  line: number;
  attributes: XmlAttribute[];
  children: XmlElement[];
  text: string;
}

type ParsedNode = Record<string | symbol, unknown>;

const METADATA = XMLParser.getMetaDataSymbol() as unknown as symbol;
// A tag's name starts with a letter. A closing bracket belongs to a query, as in `*[a<b]`.
const STARTS_A_TAG = /^[\p{L}_:][^\])]*$/u;
const ENTITIES = new Map(Object.entries({ lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" }));

/** Returns the root element. Text before and after it is ignored. */
export function parseXml(document: string): XmlElement {
  const text = blankStrayText(document.replace(/\r\n?/g, '\n'));
  const lineAt = lineFinder(text);
  checkStructure(text, lineAt);
  const verdict = XMLValidator.validate(text);
  if (verdict !== true) {
    const isAmpersand = verdict.err.msg.includes("'&'");
    const reason = isAmpersand ? 'write & as &amp;' : withoutValues(verdict.err.msg);
    throw new InputError(`the XML is malformed: ${reason}`, verdict.err.line);
  }
  const parser = new XMLParser({
    preserveOrder: true,
    captureMetaData: true,
    ignoreAttributes: false,
    attributeNamePrefix: '@',
    ignorePiTags: true,
    parseTagValue: false,
    processEntities: false,
    trimValues: false,
    cdataPropName: '#cdata',
  });
  let nodes: ParsedNode[];
  try {
    nodes = parser.parse(text) as ParsedNode[];
  } catch (error) {
    throw new InputError(`the XML is malformed: ${withoutValues((error as Error).message)}`, 1);
  }
  const [root, second] = toElement('', { '': nodes }, text, lineAt).children;
  if (!root) throw new InputError('there is no XML element in it', 1);
  if (second) throw new InputError(`<${second.name}> follows the end of <${root.name}>`, second.line);
  return root;
}

export function childrenNamed(parent: XmlElement, name: string): XmlElement[] {
  return parent.children.filter((child) => equalsIgnoringCase(child.name, name));
}

export function childNamed(parent: XmlElement, name: string): XmlElement | undefined {
  return childrenNamed(parent, name)[0];
}

export function attributeValue(element: XmlElement, name: string): string | undefined {
  return element.attributes.find((attribute) => equalsIgnoringCase(attribute.name, name))?.value;
}

/** Replaces the declaration and anything outside the markup with spaces, so that lines keep their numbers. */
function blankStrayText(text: string): string {
  const blank = (stray: string): string => stray.replace(/[^\n]/g, ' ');
  const end = text.lastIndexOf('>') + 1;
  const markup = end > text.lastIndexOf('<') ? text.slice(0, end) : text;
  return markup.replace(/^[^<]+/, blank).replace(/<\?xml\s[^<>]*\?>/i, blank);
}

/** One linear pass that refuses what is costly to parse, and names an unclosed element by its own line. */
function checkStructure(text: string, lineAt: (offset: number) => number): void {
  const tokens =
    /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<!\w+|<(\/?)([^\s<>/!?]+)((?:"[^"]*"|'[^']*'|[^<>"'])*)(>?)|<(?![/!?])/g;
  const open: { name: string; offset: number }[] = [];
  let elements = 0;
  for (const { 0: token, 1: slash, 2: name, 3: rest = '', 4: end, index } of text.matchAll(tokens)) {
    if (/^<!\w/.test(token)) throw new InputError('a DOCTYPE is not allowed: remove it', lineAt(index));
    // Some of WAD's clients write a query such as `Level <= 3` without escaping it.
    if (token === '<' || (name !== undefined && !slash && !STARTS_A_TAG.test(name)))
      throw new InputError(
        'a < here starts no tag. In text, such as an event query, write it as &lt;',
        lineAt(index),
      );
    if (name === undefined) continue;
    if (!end)
      throw new InputError(`the tag ${quote(name)} lacks a quotation mark or its closing >`, lineAt(index));
    if (rest.length > 65_536) throw new InputError(`the tag ${quote(name)} is too long`, lineAt(index));
    if (!slash && ++elements > MOST_ELEMENTS)
      throw new InputError(`it has more than ${MOST_ELEMENTS} elements`, lineAt(index));
    if (slash) {
      if (open.pop()?.name !== name) return;
    } else if (open.length === MAX_NESTING) {
      throw new InputError(`elements are nested more than ${MAX_NESTING} deep`, lineAt(index));
    } else if (!rest.endsWith('/')) {
      open.push({ name, offset: index });
    }
  }
  const unclosed = open.at(-1);
  if (unclosed) throw new InputError(`<${unclosed.name}> is never closed`, lineAt(unclosed.offset));
}

/** A misquoted attribute makes the parser cite its value, which may be a secret. */
function withoutValues(message: string): string {
  return message.replace(/(^Tag|[aA]ttributes?(?: for)?) '[^]*'/, '$1').slice(0, 200);
}

function toElement(
  tag: string,
  node: ParsedNode,
  text: string,
  lineAt: (offset: number) => number,
): XmlElement {
  const start = (node[METADATA] as { startIndex?: number } | undefined)?.startIndex ?? 0;
  const element: XmlElement = {
    name: localName(tag),
    line: lineAt(start),
    attributes: [],
    children: [],
    text: '',
  };
  let offset = start + tag.length;
  for (const [key, value] of Object.entries((node[':@'] ?? {}) as Record<string, string>)) {
    const name = key.slice(1);
    offset = Math.max(offset, text.indexOf(name, offset));
    if (/^(xmlns$|xmlns:|xsi:)/i.test(name)) continue;
    element.attributes.push({ name: localName(name), value: decodeEntities(value), line: lineAt(offset) });
  }
  for (const child of node[tag] as ParsedNode[]) {
    const key = Object.keys(child).find((name) => name !== ':@') ?? '';
    if (key === '#text') element.text += decodeEntities(child[key] as string);
    else if (key === '#cdata') element.text += (child[key] as { '#text'?: string }[])[0]?.['#text'] ?? '';
    else element.children.push(toElement(key, child, text, lineAt));
  }
  return element;
}

function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1);
}

function decodeEntities(text: string): string {
  return text.replace(
    /&(?:#x([\da-f]{1,6})|#(\d{1,7})|(\w+));/gi,
    (entity, hex?: string, decimal?: string, name?: string) => {
      if (name !== undefined) return ENTITIES.get(name) ?? entity;
      const codePoint = hex === undefined ? Number(decimal) : parseInt(hex, 16);
      return codePoint <= 0x10ffff ? String.fromCodePoint(codePoint) : entity;
    },
  );
}
