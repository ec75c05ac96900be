// The one matcher of globs. It carries along every place in the text that the pattern so far could have reached, and
// never backtracks, so its time is at most the pattern's length times the text's.

type Token =
  | { kind: 'text'; text: string }
  | { kind: 'character'; pattern: RegExp }
  /** `name` stays within one part of a path, `folders` takes whole parts with their slashes, and `rest` takes all. */
  | { kind: 'name' | 'folders' | 'rest' }
  | { kind: 'either'; choices: Token[][] };

/** Offsets in the text, in rising order. */
type Places = number[];

const IGNORES_CASE = process.platform === 'win32';
const MAX_NESTING = 16;
const ANY_CHARACTER: Token = { kind: 'character', pattern: /[^/]/uy };
const PIECE =
  /\\.|(?<=^|[/{,])\*\*(?:\/|(?=[,}]|$))|\*|\[[!^]?\]?(?:\[:\w+:\]|[^\]/]){0,200}\]|\{\w\.\.\w\}|[^\\*?[{},/]+|./gsu;
const NAMED_CLASSES: Record<string, string> = {
  alnum: 'a-zA-Z0-9',
  alpha: 'a-zA-Z',
  digit: '0-9',
  lower: 'a-z',
  space: '\\s',
  upper: 'A-Z',
  xdigit: '0-9a-fA-F',
};

const folded = (text: string): string => (IGNORES_CASE ? text.toLowerCase() : text);
const literal = (text: string): Token => ({ kind: 'text', text });

/** A pattern with `*`, `**`, `?`, `[...]` and `{a,b}`, for paths with forward slashes. A backslash escapes. */
export class Glob {
  private readonly tokens: Token[];

  constructor(pattern: string) {
    this.tokens = parse(folded(pattern));
  }

  matches(path: string): boolean {
    const text = folded(path);
    return advance(this.tokens, text, [0]).at(-1) === text.length;
  }

  mayMatchBelow(folder: string): boolean {
    const text = `${folded(folder)}/`;
    let isReached = false;
    advance(this.tokens, text, [0], (places) => (isReached ||= places.at(-1) === text.length));
    return isReached;
  }

  /** Whether it matches the path, or one of its folders below `root`. A match begins at the top, at `root` or anywhere. */
  covers(root: string, below: string, from: 'top' | 'root' | 'anywhere'): boolean {
    const prefix = folded(root.endsWith('/') ? root : `${root}/`);
    const text = prefix + folded(below);
    const starts =
      from === 'anywhere' ? step({ kind: 'folders' }, text, [0]) : [from === 'root' ? prefix.length : 0];
    return advance(this.tokens, text, starts).some(
      (end) => end > prefix.length && (end === text.length || text[end] === '/'),
    );
  }
}

/** For a search by name, in any case. Only `*` and `?` are special, and both also match a slash. */
export function matchesWildcards(pattern: string, name: string): boolean {
  const tokens = (pattern.toLowerCase().match(/[*?]|[^*?]+/g) ?? []).map((piece): Token =>
    piece === '*'
      ? { kind: 'rest' }
      : piece === '?'
        ? { kind: 'character', pattern: /./suy }
        : literal(piece),
  );
  const text = name.toLowerCase();
  return advance(tokens, text, [0]).at(-1) === text.length;
}

function parse(pattern: string): Token[] {
  // The choices so far of each brace that is open. The first entry is the pattern itself.
  const open: Token[][][] = [[[]]];
  const add = (tokens: Token[]): void => tokens.forEach((token) => open.at(-1)!.at(-1)!.push(token));
  const asWritten = (choices: Token[][]): Token[] =>
    choices.flatMap((choice, at) => [literal(at === 0 ? '{' : ','), ...choice]);
  for (const piece of pattern.match(PIECE) ?? []) {
    if (piece === '**') add([{ kind: 'folders' }, { kind: 'name' }]);
    else if (piece === '{' && open.length <= MAX_NESTING) open.push([[]]);
    else if (piece === ',' && open.length > 1) open.at(-1)!.push([]);
    else if (piece === '}' && open.length > 1) {
      const choices = open.pop()!;
      add(choices.length > 1 ? [{ kind: 'either', choices }] : [...asWritten(choices), literal('}')]);
    } else add([tokenOf(piece)]);
  }
  while (open.length > 1) add(asWritten(open.pop()!));
  return open[0]![0]!;
}

function tokenOf(piece: string): Token {
  if (piece === '?') return ANY_CHARACTER;
  if (piece[0] === '*') return { kind: piece === '**/' ? 'folders' : 'name' };
  if (piece.length === 1 || !'\\[{'.includes(piece[0]!)) return literal(piece);
  if (piece[0] === '\\') return literal(piece.slice(1));
  const members = piece
    .slice(1, -1)
    .replace(/^(\w)\.\.(\w)$/, '$1-$2')
    .replace(/^!|\[:(\w+):\]|\\?([[\]])/g, (_all, name?: string, bracket?: string) =>
      bracket ? `\\${bracket}` : name ? (NAMED_CLASSES[name] ?? '') : '^',
    );
  try {
    const pattern = new RegExp(`(?!/)[${members}]`, IGNORES_CASE ? 'iuy' : 'uy');
    // A folder may well be called `[prod]`.
    return { kind: 'either', choices: [[{ kind: 'character', pattern }], [literal(piece)]] };
  } catch {
    return literal(piece);
  }
}

/** `onPlaces` is shown the places that each token has to go on from. */
function advance(
  tokens: readonly Token[],
  text: string,
  starts: Places,
  onPlaces?: (places: Places) => void,
): Places {
  let places = starts;
  for (const token of tokens) {
    if (places.length === 0) break;
    onPlaces?.(places);
    places = step(token, text, places, onPlaces);
  }
  return places;
}

function step(token: Token, text: string, places: Places, onPlaces?: (places: Places) => void): Places {
  const next: Places = [];
  if (token.kind === 'either') {
    const ends = token.choices.flatMap((choice) => advance(choice, text, places, onPlaces));
    return [...new Set(ends)].sort((a, b) => a - b);
  }
  for (const start of places) {
    if (token.kind === 'text') {
      if (text.startsWith(token.text, start)) next.push(start + token.text.length);
    } else if (token.kind === 'character') {
      token.pattern.lastIndex = start;
      if (token.pattern.test(text) && token.pattern.lastIndex !== next.at(-1))
        next.push(token.pattern.lastIndex);
    } else if (start > (next.at(-1) ?? -1)) {
      // A start that an earlier one has passed over would only reach the same places.
      for (let at = start; at <= text.length; at++) {
        if (token.kind !== 'folders' || at === start || text[at - 1] === '/') next.push(at);
        if (token.kind === 'name' && text[at] === '/') break;
      }
    }
  }
  return next;
}
