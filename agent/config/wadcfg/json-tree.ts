import { printParseErrorCode, visit } from 'jsonc-parser';
import { InputError } from '../../support/errors.js';
import { MAX_NESTING, MOST_ELEMENTS, type XmlElement } from '../../support/xml-reader.js';

/**
 * Reads JSON as the XML that it stands for: a scalar is an attribute, an object an element, and an array
 * repeated elements. Comments and trailing commas are allowed, as in ARM templates.
 */
export function parseJsonTree(text: string): XmlElement {
  const root: XmlElement = { name: '', line: 1, attributes: [], children: [], text: '' };
  const open = [{ element: root, key: '', isArray: false }];
  let elements = 0;
  const countElement = (line: number): void => {
    if (++elements > MOST_ELEMENTS) throw new InputError(`it has more than ${MOST_ELEMENTS} elements`, line);
  };
  const top = (): (typeof open)[number] => open.at(-1)!;
  const descend = (element: XmlElement, key: string, line: number, isArray = false): void => {
    if (open.length > MAX_NESTING)
      throw new InputError(`values are nested more than ${MAX_NESTING} deep`, line);
    open.push({ element, key, isArray });
  };
  visit(
    text,
    {
      onObjectBegin(_offset, _length, line) {
        countElement(line + 1);
        const element: XmlElement = {
          name: top().key,
          line: line + 1,
          attributes: [],
          children: [],
          text: '',
        };
        top().element.children.push(element);
        descend(element, '', line + 1);
      },
      onArrayBegin: (_offset, _length, line) => descend(top().element, top().key, line + 1, true),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onObjectProperty: (key) => void (top().key = key),
      onLiteralValue(value: string | number | boolean | null, _offset, _length, line) {
        if (top().isArray) countElement(line + 1);
        if (value !== null)
          top().element.attributes.push({ name: top().key, value: String(value), line: line + 1 });
      },
      onError(code, _offset, _length, line) {
        const cause = printParseErrorCode(code)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase();
        const hint = cause.includes('escape') ? ' (write a backslash as \\\\)' : '';
        throw new InputError(`the JSON is malformed: ${cause}${hint}`, line + 1);
      },
    },
    { allowTrailingComma: true },
  );
  return root.children.length === 1 ? root.children[0]! : root;
}
