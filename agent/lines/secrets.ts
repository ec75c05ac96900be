// The `secrets` preset. It knows a secret by the name before it, or by its own shape. Each pattern starts with fixed text
// or at a boundary, and either consumes what it reads or reads a bounded length, so that its time is linear.
import { enclosedLength, hideValues, lengthAt, QUOTE, REDACTED, SIGN } from './named-values.js';

/** A name is a secret's if it ends in one of these, as `DB_PASSWORD` and `x-api-key` do. */
const NAMES =
  'pass(?:word|wd|phrase)|pwd|secret|token|(?:account|access|api|secret|private|subscription|functions)[_-]?key';

const SECRET_KEY = new RegExp(`(?:${NAMES}|authorization|^sig)$`, 'i');
/** The shell's own variables, as in sudo's `TTY=pts/0 ; PWD=/srv ; USER=root`. In `UID=a;PWD=/b` it is ODBC's password. */
const WORKING_DIRECTORY = /(?<=(?:^|[^\w;])(?:OLD)?)PWD["']?[=:] ?["']?(?:\/|[A-Z]:\\)/y;

/** Whether a property holds a secret by its name, whatever its value looks like. */
export function isSecretProperty(key: string, value: unknown): boolean {
  if (value === null || typeof value === 'boolean' || !SECRET_KEY.test(key)) return false;
  return !(/(?:^|\.)(?:OLD)?PWD$/.test(key) && typeof value === 'string' && /^(?:\/|[A-Z]:\\)/.test(value));
}

const SCHEMES = 'Basic|Bearer|Token|ApiKey|Negotiate|NTLM|SharedKey(?:Lite)?';

/** The first group of each is kept, and the rest is hidden. */
const SHAPES = [
  // A PEM key. One with no end, because the record was cut, is hidden as far as the text goes.
  // A sentence may also mention its first line.
  String.raw`(-----BEGIN [A-Z ]{0,32}PRIVATE KEY(?: BLOCK)?-----)(?!["']?,? [a-z]{1,12} )(?:[^-]+|-(?!----END))*`,
  // A SAS signature, also in a URL that is itself encoded.
  String.raw`((?:\bsig=|%26sig%3D|%3Fsig%3D|\\u0026sig=))[\w%+/=-]{8,}`,
  // `Authorization: Basic YTpi`, but not `Authorization: Bearer authentication failed`.
  String.raw`(Authorization(?:${SIGN}|${QUOTE},\s{0,64})(?:\[\]string\{|\[)?b?${QUOTE}?(?:${SCHEMES}) )(?!(?:auth[a-z]*|token|scheme|header|realm)\b)[\w.~+/=:-]+`,
  // `Bearer a1.b2`. Without the header's name it must not look like a word, as `Bearer token-based` does.
  String.raw`((?:\b|(?<=#01[125]|\\[nrt]))Bearer(?: {1,4}|%20))(?!(?:auth[a-z]*|token|realm|error|scope)\b)(?=[a-z]{0,19}[\d._~+/=-][\w.~+/=-]|\w{20})[\w.~+/=-]+`,
  // `postgres://app@srv:p/w@host`, but not the port in `http://host:8080?to=a@b`.
  String.raw`(:\/\/[^\s:/"?#[]{0,128}:)(?!\d{1,5}(?:[/?#,;)'>]|\s))(?:(?!:\/\/|\?\w+=)[^\s"]){1,256}(?=@)`,
  // Go's driver for MySQL: `app:pw@tcp(db:3306)/shop`.
  String.raw`((?<![\w.@-])[\w.@-]{1,128}:)(?!\/\/)[^\s"]{1,128}(?=@(?:tcp[46]?|unix|cloudsql)\()`,
  // A JSON Web Token.
  String.raw`(^|[^\w-])eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*`,
  // A storage key with no name before it: 64 bytes in Base64. A package's checksum has the same look.
  String.raw`(^|[^a-z\d+/])(?<!sha512-)[a-z\d+/]{86}==`,
  // `<Password>v</Password>`, also with attributes or CDATA.
  String.raw`(<[\w:.-]{0,32}(?:${NAMES})(?: [^<>]{0,256}[^<>/])?>)(?:<!\[CDATA\[[^<]*|[^<]+)(?=<\/)`,
  // A parameter of a URL that is itself encoded: `%3Ftoken%3Dv`.
  String.raw`((?:${NAMES})%3D)(?:[\w.~+-]+|%(?!26|3B))+`,
].map((source) => new RegExp(source, 'gi'));

const ANY_SIGN = new RegExp(String.raw`${NAMES}|sig[=%"'\\]|bearer|authorization|@|eyJ|==|-----BEGIN`, 'i');

const OTHER_SIGNS = [
  // `--password v`.
  String.raw`(?<=(?:^|\s)--?[\w-]{1,64}) {1,4}(?![ -])`,
  // `['--password', 'v']` and Python's `('password', 'v')`. With neither the dash nor the tuple it could be a list of names.
  String.raw`(?<=-\w{1,32}|\(b?'\w{1,32})${QUOTE},\s{0,64}(?=b?${QUOTE}(?!--))`,
  // `key="DbPassword" value="v"` and `"name":"DB_PASSWORD","value":"v"`.
  String.raw`${QUOTE},?\s{0,64}${QUOTE}?value${SIGN}`,
];
const NAME_AND_SIGN = new RegExp(`(${NAMES})(?:${SIGN}|${OTHER_SIGNS.join('|')})`, 'gi');
const AUTHORIZATION_AND_SIGN = new RegExp(`(?:authorization|(?<=["'])sig)${SIGN}`, 'gi');

const sticky = (source: string): RegExp => new RegExp(source, 'iy');

/** The ways in which a value can end, when nothing encloses it. */
const VALUES = {
  /** In a connection string it runs to the semicolon, and may hold spaces. */
  toSemicolon: sticky(String.raw`[^;"\r\n]+`),
  /** The first value of a connection string is known only by the semicolon after it. */
  beforeSemicolon: sticky(String.raw`[^;\s"]{1,256}(?: [^;\s"=]{1,64}){0,4}(?=;)`),
  /** In `password=a&user=b` the ampersand begins the next parameter. In `Password=ab&rest` it does not. */
  word: sticky(String.raw`(?:[^;\s"&]+|&(?![\w.%[\]-]{1,64}=|amp;))+`),
  /** After a colon, a comma or a bracket that ends the word belongs to the text around it. */
  wordAfterColon: sticky(String.raw`(?:[^\s",;)\]}]+|[,;)\]}](?![\s",;)\]}]|$))+`),
  /** A key with no scheme before it. `Authorization: denied` is too short to be one. */
  bareKey: sticky(String.raw`[\w.~+/=-]{14,}`),
};

/** Values that say that there is no secret. A PEM key is hidden by its shape. */
const NO_VALUE = sticky(String.raw`(?:null|nil|none|undefined|true|false)(?=[\s,;&)\]}"]|$)|-----BEGIN `);
/** How a sentence goes on after a colon or a flag, as in `invalid password: must be longer` or `--token is required`. */
const PROSE = sticky(
  '(?:a|an|the|is|was|has|no|not|must|should|can|cannot|could|unable|failed|error|invalid|expired|missing|required|' +
    'empty|incorrect|wrong|too|permission|context|unexpected|unauthorized|flag|option|and|or)(?=[\\s:,.]|$)',
);
/** These are everyday words, as in `refreshing token: connection refused` and `bad token: <`. */
const EVERYDAY_NAME =
  /(?<![\w-])(?:[Tt]oken|[Ss]ecret|passwd): (?:[A-Za-z][a-z]{0,9} [a-z]|[^\w\s](?:\s|$))/y;
/** A file, a program and a parser's word: `/etc/passwd: denied`, `pam_unix(passwd:chauthtok)`, `Unexpected token: [`. */
const OTHER_MEANING = /(?<=[/(])passwd:|(?<=[Uu]nexpected )token: \W(?:\s|$)/y;

/** The length of the secret that follows a name and its sign. Zero when what follows is no secret. */
function secretLength(text: string, at: number, { 0: whole, 1: name = '', index }: RegExpExecArray): number {
  if (lengthAt(NO_VALUE, text, at)) return 0;
  if (lengthAt(WORKING_DIRECTORY, text, index) || lengthAt(OTHER_MEANING, text, index)) return 0;
  const enclosed = enclosedLength(text, at);
  if (enclosed) return enclosed;
  const sign = whole.slice(name.length);
  // With a bare name and a bare value, an arrow is a function's, as in `token => token.Id`.
  if (sign.trim() === '=>') return 0;
  if (!sign.includes('=')) {
    const isProse = sign.endsWith(' ') && (lengthAt(PROSE, text, at) || lengthAt(EVERYDAY_NAME, text, index));
    return isProse ? 0 : lengthAt(VALUES.wordAfterColon, text, at);
  }
  const before = text.slice(Math.max(0, index - 2), index);
  if (/; ?$/.test(before) && /^p/i.test(name)) return lengthAt(VALUES.toSemicolon, text, at);
  const isInQuery = /[?&]$/.test(before);
  return (!isInQuery && lengthAt(VALUES.beforeSemicolon, text, at)) || lengthAt(VALUES.word, text, at);
}

/** A value that starts with a scheme keeps that, and its shape has hidden the rest. */
const HIDDEN_AFTER_SCHEME = sticky(String.raw`[^\s,]{0,16}(?:${SCHEMES}) \[redacted\]`);

function authorizationLength(text: string, at: number): number {
  if (lengthAt(HIDDEN_AFTER_SCHEME, text, at)) return 0;
  return enclosedLength(text, at) || lengthAt(VALUES.bareKey, text, at);
}

export function hideSecrets(text: string): string {
  if (!ANY_SIGN.test(text)) return text;
  // Shapes go first, because a name before `Bearer a1.b2` or a PEM key would hide only its first word.
  const shaped = SHAPES.reduce((hidden, shape) => hidden.replace(shape, `$1${REDACTED}`), text);
  return hideValues(
    hideValues(shaped, AUTHORIZATION_AND_SIGN, authorizationLength),
    NAME_AND_SIGN,
    secretLength,
  );
}
