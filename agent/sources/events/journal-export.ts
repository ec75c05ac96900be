// Reads `journalctl --output=export`. An entry is its fields and then an empty line. A field has one of two forms:
//
//   NAME=text\n
//   NAME\n<size: 8 bytes, little-endian><any bytes>\n
//
// One field may be hundreds of megabytes, so only its start is kept. JSON could not be cut as it passes, and would give
// any text with a colour code in it as an array of numbers.
import { CUT_MARK } from '../../support/cut.js';
import { MAX_ROW_TEXT_BYTES } from '../../wad/rows.js';

/** The values of a field that is repeated are joined by line feeds. */
export type ExportedEntry = Record<string, string | undefined>;

const MAX_BYTES = { message: MAX_ROW_TEXT_BYTES, other: 16_384 };
const MAX_NAME = 64;
const SIZE_BYTES = 8;
const NAME_END = /[=\n]/g;

type State =
  | { reading: 'name'; name: string }
  | { reading: 'text' }
  | { reading: 'size'; bytes: string }
  /** With the line feed that ends them. */
  | { reading: 'bytes'; left: number };

interface Field {
  /** A character for each byte. */
  bytes: string;
  room: number;
  isCut: boolean;
}

export class ExportParser {
  private state: State = { reading: 'name', name: '' };
  private fields = new Map<string, Field>();
  private field: Field = { bytes: '', room: 0, isCut: false };

  /** Takes the next bytes as Latin-1, and returns the entries that they complete. */
  push(text: string): ExportedEntry[] {
    const entries: ExportedEntry[] = [];
    for (let at = 0; at < text.length;) at = this.step(text, at, entries);
    return entries;
  }

  /** Returns where the next step begins. */
  private step(text: string, at: number, entries: ExportedEntry[]): number {
    const { state } = this;
    switch (state.reading) {
      case 'name': {
        NAME_END.lastIndex = at;
        const end = NAME_END.exec(text)?.index ?? text.length;
        state.name = (state.name + text.slice(at, end)).slice(0, MAX_NAME);
        if (end === text.length) return end;
        if (state.name !== '') this.beginField(state.name, text[end] === '=');
        else if (this.fields.size > 0) entries.push(this.takeEntry());
        return end + 1;
      }
      case 'text': {
        const end = text.indexOf('\n', at);
        this.keep(text.slice(at, end < 0 ? undefined : end));
        if (end < 0) return text.length;
        this.state = { reading: 'name', name: '' };
        return end + 1;
      }
      case 'size': {
        const end = Math.min(text.length, at + SIZE_BYTES - state.bytes.length);
        state.bytes += text.slice(at, end);
        if (state.bytes.length === SIZE_BYTES)
          this.state = {
            reading: 'bytes',
            left: Number(Buffer.from(state.bytes, 'latin1').readBigUInt64LE()) + 1,
          };
        return end;
      }
      case 'bytes': {
        const end = Math.min(text.length, at + state.left);
        state.left -= end - at;
        this.keep(text.slice(at, state.left === 0 ? end - 1 : end));
        if (state.left === 0) this.state = { reading: 'name', name: '' };
        return end;
      }
    }
  }

  private beginField(name: string, isText: boolean): void {
    const earlier = this.fields.get(name);
    this.field = earlier ?? {
      bytes: '',
      room: MAX_BYTES[name === 'MESSAGE' ? 'message' : 'other'],
      isCut: false,
    };
    this.fields.set(name, this.field);
    if (earlier) this.keep('\n');
    this.state = isText ? { reading: 'text' } : { reading: 'size', bytes: '' };
  }

  private keep(bytes: string): void {
    const { field } = this;
    field.isCut ||= bytes.length > field.room;
    field.bytes += bytes.slice(0, field.room);
    field.room = Math.max(0, field.room - bytes.length);
  }

  private takeEntry(): ExportedEntry {
    const decoded = Array.from(this.fields, ([name, { bytes, isCut }]): [string, string] => [
      name,
      Buffer.from(bytes, 'latin1').toString() + (isCut ? CUT_MARK : ''),
    ]);
    this.fields = new Map();
    return Object.fromEntries(decoded);
  }
}
