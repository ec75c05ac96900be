// The `secrets` preset. It knows a secret by the name before it, or by its own shape. Each pattern starts with fixed text
// or at a boundary, and either consumes what it reads or reads a bounded length, so that its time is linear.
import { enclosedLength, hideValues, lengthAt, QUOTE, REDACTED, SIGN } from './named-values.js';

/** A name is a secret's if it ends in one of these, as `DB_PASSWORD` and `x-api-key` do. `ms_per_token` is a measure. */
const NAMES =
  'pass(?:word|wd|phrase)|pwd|secret|(?<!_per_|to_first_)token|(?:account|access|api|secret|private|subscription|functions)[_.-]?key|api key';

const SECRET_KEY = new RegExp(`(?:${NAMES}|authorization|^sig)$`, 'i');
/** The shell's own variables, as in sudo's `TTY=pts/0 ; PWD=/srv ; USER=root`. In `UID=a;PWD=/b` it is ODBC's password. */
const WORKING_DIRECTORY = /(?<=(?:^|[^\w;])(?:OLD)?)PWD["']?[=:] ?["']?(?:\/|[A-Z]:\\)/y;

/** Whether a property holds a secret by its name, whatever its value looks like. */
export function isSecretProperty(key: string, value: unknown): boolean {
  if (value === null || typeof value === 'boolean' || !SECRET_KEY.test(key)) return false;
  return !(/(?:^|\.)(?:OLD)?PWD$/.test(key) && typeof value === 'string' && /^(?:\/|[A-Z]:\\)/.test(value));
}

const SCHEMES = 'Basic|Bearer|Token|ApiKey|Negotiate|NTLM|SharedKey(?:Lite)?';
/** Any other scheme is a word, and shorter than a key that has no scheme before it. */
const ANY_SCHEME = '[a-z][a-z-]{1,12}';
const BEFORE_SCHEME = String.raw`(?:\[\]string\{|\[)?b?${QUOTE}?`;
const AFTER_SCHEME = String.raw`(?:[ \t]{1,4}|\+|%20)`;
const AUTHORIZATION = String.raw`Authorization(?:${SIGN}|${QUOTE},\s{0,64})${BEFORE_SCHEME}`;
/** Issuers put all kinds of signs in a token, so it runs to whatever could end it in a log. */
const CREDENTIAL = String.raw`(?:[^\s"'\x60\\,;&<>()[\]{}]|\\\/)+`;
/** A digit or a sign within it, or its length, shows that it is no word. */
const NO_WORD = String.raw`(?=[a-z]{0,19}[\d._~+/=|%!-][\w.~+/=%-]|\w{20})`;
/** `authentication failed`, `token-based` and `realm="shop"`. */
const TALK_OF_TOKENS = String.raw`(?:auth[a-z]{0,12}|token|scheme|header|realm|error|scope)(?:-based)?(?![\w~+/|-]|\.\w)`;
/** The addresses of these have a password far more often than a path with `@` in it. */
const DATABASES = String.raw`sql|postgres|mongodb|\+srv|rediss?|amqps?`;

/** The first group of each is kept, and the rest is hidden. */
const SHAPES = [
  // A PEM key. One with no end, because the record was cut, is hidden as far as the text goes.
  // A sentence may also mention its first line.
  String.raw`(-----BEGIN [A-Z ]{0,32}PRIVATE KEY(?: BLOCK)?-----)(?!["']?,? [a-z]{1,12} )(?:[^-]+|-(?!----END))*`,
  // A SAS signature, also in a URL that is itself encoded.
  String.raw`((?:\bsig=|%26sig%3D|%3Fsig%3D|\\u0026sig=))[\w%+/=-]{8,}`,
  // `Authorization: Digest username="a", response="v"`, and AWS's list of the same form.
  String.raw`(${AUTHORIZATION}(?:Digest|OAuth|AWS4[\w-]{1,24}) )(?:\w{1,32}=(?:${QUOTE}[^"'\\]{0,1024}${QUOTE}|[^\s"',]+)(?:, ?(?=\w{1,32}=))?)+`,
  // `Authorization: Basic YTpi`, but not `Authorization: Bearer authentication failed`.
  String.raw`(${AUTHORIZATION}(?:${SCHEMES})${AFTER_SCHEME})(?!${TALK_OF_TOKENS})${CREDENTIAL}`,
  // A service's own scheme, as in `Authorization: Bot a1.b2c3d4`, but not `Authorization: denied again`.
  String.raw`(${AUTHORIZATION}${ANY_SCHEME} )(?=\S{8})${NO_WORD}${CREDENTIAL}`,
  // `Bearer a1.b2`, without the header's name.
  String.raw`((?:\b|(?<=#01[125]|\\[nrt]))Bearer(?: {1,4}|%20))(?!${TALK_OF_TOKENS})${NO_WORD}${CREDENTIAL}`,
  // `postgres://app@srv:p/w@host`, but not the port in `http://host:8080?to=a@b`.
  String.raw`(:\/\/[^\s:/"?#[]{0,128}:)(?!\d{1,5}[?,;)'>\s]|(?=\d{1,5}[/#])(?<!(?:${DATABASES}):\/\/[^:]{0,128}:))(?:(?!:\/\/|\?\w+=)[^\s"]){1,256}(?=@)`,
  // Go's driver for MySQL: `app:pw@tcp(db:3306)/shop`.
  String.raw`((?<![\w.@-])[\w.@-]{1,128}:)(?!\/\/)[^\s"]{1,128}(?=@(?:tcp[46]?|unix|cloudsql)\()`,
  // A JSON Web Token.
  String.raw`(^|[^\w-])eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*`,
  // A storage key with no name before it: 64 bytes in Base64. A package's checksum has the same look.
  String.raw`(^|[^a-z\d+/])(?<!sha512-)[a-z\d+/]{86}==`,
  // `<Password>v</Password>`, also with attributes or CDATA, and `<entry key="password">v</entry>`.
  String.raw`(<[\w:.-]{0,32}(?:${NAMES}| (?:key|name)="[\w:.-]{0,64}(?:${NAMES})")(?: [^<>]{0,256}[^<>/])?>)(?:<!\[CDATA\[[^<]*|[^<]+)(?=<\/)`,
  // A parameter of a URL that is itself encoded, or JSON in one: `%3Ftoken%3Dv` and `%22token%22%3A%22v%22`.
  String.raw`((?:${NAMES})(?:%3D|%22%3A(?:%20|\+)?%22))(?:[\w.~+-]+|%(?!26|3B|22))+`,
].map((source) => new RegExp(source, 'gi'));

const ANY_SIGN = new RegExp(String.raw`${NAMES}|sig[=%"'\\]|bearer|authorization|@|eyJ|==|-----BEGIN`, 'i');

const OTHER_SIGNS = [
  // `--password v`, and Java's list `[--password, v]`.
  String.raw`(?<=(?:^|[\s[])--?[\w-]{1,64}),?[ \t]{1,4}(?![ \t-])`,
  // `['--password', 'v']` and Python's `('password', 'v')`. With neither the dash nor the tuple it could be a list of names.
  String.raw`(?<=-\w{1,32}|\(b?'\w{1,32})${QUOTE},\s{0,64}(?=b?${QUOTE}(?!--))`,
  // `key="DbPassword" value="v"`, `"name":"DB_PASSWORD","value":"v"`, and the same on two lines of YAML.
  String.raw`(?:${QUOTE},?\s{0,64}|\r?\n {1,64})${QUOTE}?value${SIGN}`,
  // A field of a multipart form, whose value follows an empty line.
  String.raw`(?<=; name="[\w.-]{1,64})"\r?\n\r?\n`,
];
const NAME_AND_SIGN = new RegExp(`(${NAMES})(?:${SIGN}|${OTHER_SIGNS.join('|')})`, 'gi');
const AUTHORIZATION_AND_SIGN = new RegExp(
  String.raw`(?:authorization|(?<=["'])sig)${SIGN}|\(b?'authorization', `,
  'gi',
);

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
    'empty|incorrect|wrong|too|permission|context|unexpected|unauthorized|flag|option|and|or)(?=[:,.]?(?:\\s|$))',
);
/** These are everyday words, as in `refreshing token: connection refused` and `bad token: <`. */
const EVERYDAY_NAME =
  /(?<![\w-])(?:[Tt]oken|[Ss]ecret|passwd): (?:[A-Za-z][a-z]{0,9} [a-z]|[^\w\s](?:\s|$))/y;
/** Where such a name and its colon mean something else. */
const OTHER_MEANING = new RegExp(
  [
    // A file and a program: `/etc/passwd: denied`, `pam_unix(passwd:chauthtok)` and `passwd: pam_unix(`.
    String.raw`(?<=[/(])passwd:|passwd: pam_`,
    // A parser's word: `Unexpected token: [`.
    String.raw`(?<=[Uu]nexpected )token: \W(?:\s|$)`,
    // MySQL's `(using password: YES)`.
    String.raw`password: (?:YES|NO)\)`,
    // A class in its package, as a logger or an exception: `com.shop.ResetPassword : sent`.
    String.raw`(?=[A-Z])(?<=(?:^|\s)(?:[a-z]{1,32}\.){2,12}(?:[A-Z][\w$]{0,64})?)\w+ {0,64}: `,
    // A logger in Python's default format: `INFO:auth.token:refreshed`.
    String.raw`(?<=^(?:DEBUG|INFO|WARNING|ERROR|CRITICAL):(?:\w{1,32}\.){1,8}\w{0,64})\w+:`,
    // A logger before a sentence: `ERROR:auth.token:Refresh failed` and `Shop$BadToken: Signature mismatch`.
    String.raw`(?<=\w[.$]\w{0,64})\w+ {0,64}: ?[A-Z][a-z]{1,15} [a-z]`,
  ].join('|'),
  'y',
);
/** Why a secret could not be had: `401 Unauthorized`, `java.net.SocketException`, `NotFound` or `[Errno 2]`. */
const FAILURE =
  /[2-5]\d\d [A-Z]|[A-Za-z.]{1,128}(?:Error|Exception)(?=[\s:(]|$)|NotFound(?=[\s:]|$)|\[Errno \d/y;
/** `x-auth-token: Token v` has its secret after the scheme. */
const SCHEME = sticky(
  String.raw`(?:${SCHEMES}) (?!${TALK_OF_TOKENS})(?:\[redacted\]|${NO_WORD}${CREDENTIAL})`,
);

/** The length of the secret that follows a name and its sign. Zero when what follows is no secret. */
function secretLength(text: string, at: number, { 0: whole, 1: name = '', index }: RegExpExecArray): number {
  if (lengthAt(NO_VALUE, text, at)) return 0;
  if (lengthAt(WORKING_DIRECTORY, text, index) || lengthAt(OTHER_MEANING, text, index)) return 0;
  const sign = whole.slice(name.length);
  if (sign === ': ' && lengthAt(FAILURE, text, at)) return 0;
  const delimited = enclosedLength(text, at) || lengthAt(SCHEME, text, at);
  if (delimited) return delimited;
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
const HIDDEN_AFTER_SCHEME = sticky(
  String.raw`${BEFORE_SCHEME}(?:${ANY_SCHEME}|AWS4[\w-]{1,24})${AFTER_SCHEME}\[redacted\]`,
);

function authorizationLength(text: string, at: number): number {
  if (lengthAt(HIDDEN_AFTER_SCHEME, text, at)) return 0;
  return enclosedLength(text, at) || lengthAt(VALUES.bareKey, text, at);
}

/** A quick look, which most text fails. */
export function mayHoldSecret(text: string): boolean {
  return ANY_SIGN.test(text);
}

export function hideSecrets(text: string): string {
  // Shapes go first, because a name before `Bearer a1.b2` or a PEM key would hide only its first word.
  const shaped = SHAPES.reduce((hidden, shape) => hidden.replace(shape, `$1${REDACTED}`), text);
  return hideValues(
    hideValues(shaped, AUTHORIZATION_AND_SIGN, authorizationLength),
    NAME_AND_SIGN,
    secretLength,
  );
}
