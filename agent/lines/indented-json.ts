// A JSON object that is printed over several lines, alone or as an item of an array.
import { MAX_LINE_BYTES } from './line-limit.js';

const OPENING = /^[ \t]{0,8}\{$/;
const CLOSING = /^\},?$/;

/** Follows the indentation to find where the object ends. Whether it really is JSON is for its reader to say. */
export class IndentedObject {
  /** The lines so far, as one. */
  text = '{';

  private constructor(private readonly indent: number) {}

  static openedBy(line: string): IndentedObject | undefined {
    return OPENING.test(line) ? new IndentedObject(line.length - 1) : undefined;
  }

  add(line: string): 'open' | 'closed' | 'not-json' {
    const content = line.trim();
    const indent = line.length - line.trimStart().length;
    if (this.text === '{' && !content.startsWith('"')) return 'not-json';
    this.text += ` ${content}`;
    if (this.text.length > MAX_LINE_BYTES) return 'not-json';
    if (indent > this.indent) return 'open';
    return CLOSING.test(content) ? 'closed' : 'not-json';
  }
}
