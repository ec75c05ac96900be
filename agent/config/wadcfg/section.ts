import { formatDuration, parseDurationSeconds } from '../../support/duration.js';
import { holdsCredential, quote } from '../../support/errors.js';
import { didYouMean } from '../../support/suggest.js';
import { equalsIgnoringCase } from '../../support/text.js';
import type { XmlAttribute, XmlElement } from '../../support/xml-reader.js';
import { LEVEL_NAMES, type LevelName, parseLevelName } from '../../wad/levels.js';
import { type ConfigurationWarning, LARGEST_NUMBER } from '../model.js';

const MOST_WARNINGS = 200;

/**
 * An element of a file that a person wrote. It forgives case and padding, and warns of any value that it
 * cannot read. It notes which names are asked for, so that `warnOfUnread` can tell the typos.
 */
export class Section {
  private readonly knownAttributes: string[] = [];
  private readonly knownChildren: string[] = [];
  private readonly opened: Section[] = [];
  private isIgnored = false;
  private isTextRead = false;

  constructor(
    readonly element: XmlElement,
    private readonly warnings: ConfigurationWarning[],
  ) {}

  warn(message: string, line = this.element.line): void {
    if (this.warnings.length < MOST_WARNINGS) this.warnings.push({ line, message });
  }

  is(name: string): boolean {
    return equalsIgnoringCase(this.element.name, name);
  }

  /** In the file's order. */
  children(...names: string[]): Section[] {
    this.knownChildren.push(...names);
    const sections = this.element.children
      .filter((child) => isAmong(child.name, names))
      .map((child) => new Section(child, this.warnings));
    for (const section of sections) this.opened.push(section);
    return sections;
  }

  /** For an element that stood elsewhere, and is read as if it were a child of this one. */
  adopt(element: XmlElement): Section {
    const section = new Section(element, this.warnings);
    this.opened.push(section);
    return section;
  }

  /** For an element that may appear once. */
  only(name: string): Section | undefined {
    const [first, ...repeats] = this.children(name);
    for (const repeat of repeats) {
      repeat.warn(`${name} appears more than once. Only the first, on line ${first?.element.line}, is used.`);
      repeat.ignoreAll();
    }
    return first;
  }

  /** Stands for a child that the file leaves out, so that every setting in it has its default. */
  absent(): Section {
    return new Section({ ...this.element, attributes: [], children: [], text: '' }, this.warnings);
  }

  /** Accepts names that mean nothing here. */
  ignore(...names: string[]): void {
    this.knownAttributes.push(...names);
    this.knownChildren.push(...names);
  }

  /** For an element that is left out whole, and has had its own warning. */
  ignoreAll(): void {
    this.isIgnored = true;
  }

  /** The text between its tags. */
  content(): string {
    this.isTextRead = true;
    return this.element.text.trim();
  }

  /**
   * The first name is the usual one, and the others are its synonyms. Settings are printed, logged and published, so a
   * key or a connection string that was pasted into one is refused here, before anything can repeat it.
   */
  attribute(...names: string[]): XmlAttribute | undefined {
    const attribute = this.verbatim(...names);
    if (!attribute || !holdsCredential(attribute.value)) return attribute;
    this.warn(
      `${names[0]} holds a key or a connection string, which does not belong there. It is ignored.`,
      attribute.line,
    );
    return undefined;
  }

  /** For an attribute that may hold a secret. The caller must never repeat its value. */
  verbatim(...names: string[]): XmlAttribute | undefined {
    this.knownAttributes.push(...names);
    const [first, second] = this.element.attributes.filter(({ name }) => isAmong(name, names));
    if (second) this.warn(`${names[0]} is given twice. The first is used.`, second.line);
    return first && { ...first, value: first.value.trim() };
  }

  text(...names: string[]): string | undefined {
    return this.attribute(...names)?.value || undefined;
  }

  /** A value that cannot be read, like a missing one, gives undefined. */
  value<T>(
    name: string,
    parse: (text: string) => T | undefined,
    advice: (text: string) => string,
  ): T | undefined {
    const attribute = this.attribute(name);
    if (!attribute) return undefined;
    const value = parse(attribute.value);
    if (value === undefined)
      this.warn(`${name}=${quote(attribute.value)} ${advice(attribute.value)}`, attribute.line);
    return value;
  }

  integer(name: string, fallback: number, largest = LARGEST_NUMBER): number {
    const parse = (text: string): number | undefined =>
      /^\+?\d+(\.0)?$/.test(text) && Number(text) <= largest ? Number(text) : undefined;
    return (
      this.value(name, parse, () => `is not a whole number from 0 to ${largest}. Using ${fallback}.`) ??
      fallback
    );
  }

  flag(name: string): boolean | undefined {
    return this.value(name, parseBoolean, () => 'is neither true nor false, so it is ignored.');
  }

  level(name: string): LevelName {
    const advice = (text: string): string =>
      `is not a level, so every level is transferred.${didYouMean(text, LEVEL_NAMES) || ` Use one of ${LEVEL_NAMES.join(', ')}.`}`;
    return this.value(name, parseLevelName, advice) ?? 'Undefined';
  }

  /** Rounded up. Whoever wrote an unreadable duration wanted one, so that gives a minute. */
  seconds(name: string): number | undefined {
    const attribute = this.attribute(name);
    if (!attribute) return undefined;
    const { value, line } = attribute;
    const seconds = parseDurationSeconds(value);
    if (seconds === undefined || seconds > LARGEST_NUMBER) {
      this.warn(
        `${name}=${quote(value)} is not a duration such as PT30S, PT5M or 01:30:00. Using one minute.`,
        line,
      );
      return 60;
    }
    if (seconds > 0 && /^P\d+M$/i.test(value)) {
      this.warn(
        `${name}=${quote(value)} counts months (${formatDuration(seconds)}). Did you mean PT${value.slice(1)}?`,
        line,
      );
    }
    return Math.ceil(seconds);
  }

  warnOfUnread(): void {
    if (this.isIgnored) return;
    const { name: own, attributes, children, text } = this.element;
    const advise = (name: string, sameKind: string[], otherKind: string[], misplaced: string): string =>
      this.warnings.length >= MOST_WARNINGS
        ? ''
        : isAmong(name, otherKind)
          ? misplaced
          : didYouMean(name, sameKind);
    for (const { name, line } of attributes.filter((each) => !isAmong(each.name, this.knownAttributes))) {
      const advice = advise(name, this.knownAttributes, this.knownChildren, ' Write it as an element.');
      this.warn(`${own} has no setting ${quote(name)}, so it is ignored.${advice}`, line);
    }
    for (const { name, line } of children.filter((each) => !isAmong(each.name, this.knownChildren))) {
      const advice = advise(name, this.knownChildren, this.knownAttributes, ' Write it as an attribute.');
      this.warn(`${own} has no element ${quote(name)}, so it is ignored.${advice}`, line);
    }
    if (text.trim() && !this.isTextRead) this.warn(`${own} holds stray text, which is ignored.`);
    for (const section of this.opened) section.warnOfUnread();
  }
}

export function parseBoolean(text: string): boolean | undefined {
  if (/^(true|1)$/i.test(text)) return true;
  return /^(false|0)$/i.test(text) ? false : undefined;
}

function isAmong(name: string, names: readonly string[]): boolean {
  return names.some((each) => equalsIgnoringCase(each, name));
}
