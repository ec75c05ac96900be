import type { RE2JS } from 're2js';
import { InputError } from '../support/errors.js';

/** A step took about this long on a cloud machine's core. */
const STEP_MS = 0.00001;

/**
 * A user's pattern, for an engine whose time grows only with the length of the text. Throws InputError. That repeats
 * none of the pattern, because one that hides a secret may spell it out.
 */
export async function compilePattern(pattern: string): Promise<RE2JS> {
  const { RE2JS, RE2JSSyntaxException } = await import('re2js');
  try {
    return RE2JS.compile(pattern);
  } catch (error) {
    const cause = error instanceof RE2JSSyntaxException ? ` (${error.getDescription()})` : '';
    throw new InputError(
      `the pattern cannot be used${cause}. Patterns have RE2's syntax, with no lookaround or backreference`,
    );
  }
}

/**
 * The longest that one search can take. At worst each character takes a step for every instruction of the pattern, and
 * a repeat such as `{1,253}` makes hundreds of those.
 */
export function worstSearchMs(pattern: RE2JS, characters: number): number {
  return characters * pattern.programSize() * STEP_MS;
}

/** How many characters one search can be sure to get through in this time. */
export function charactersWithin(pattern: RE2JS, ms: number): number {
  return Math.floor(ms / worstSearchMs(pattern, 1));
}
