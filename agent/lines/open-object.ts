// A JSON object that is printed over several lines: indented, or broken inside a list as Elasticsearch 7 does.
import { MAX_LINE_BYTES } from './line-limit.js';

const LONE_BRACE = /^[ \t]{0,8}\{$/;
const BROKEN_OFF = /[,[{] *$/;
/** A string, which may be left open, or a bracket. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|[[\]{}]/g;

/** Counts brackets to find where the object ends. Whether it really is JSON is for its reader to say. */
export class OpenObject {
  /** The lines so far, as one. */
  text = '';
  private depth = 0;

  private constructor(private readonly indent: number) {}

  static openedBy(line: string): OpenObject | undefined {
    if (!LONE_BRACE.test(line) && !(line.startsWith('{"') && BROKEN_OFF.test(line.slice(-8))))
      return undefined;
    const object = new OpenObject(line.indexOf('{'));
    return object.append(line.trim()) === 'open' ? object : undefined;
  }

  add(line: string): 'open' | 'closed' | 'not-json' {
    const content = line.trim();
    const isIndented = line.length - line.trimStart().length > this.indent;
    if (this.text === '{' ? content[0] !== '"' : !isIndented && !'"]}'.includes(content[0]!))
      return 'not-json';
    return this.append(` ${content}`);
  }

  private append(text: string): 'open' | 'closed' | 'not-json' {
    this.text += text;
    if (this.text.length > MAX_LINE_BYTES) return 'not-json';
    for (const [token] of text.matchAll(TOKEN))
      if (token[0] !== '"') this.depth += token === '{' || token === '[' ? 1 : -1;
    return this.depth > 0 ? 'open' : 'closed';
  }
}
