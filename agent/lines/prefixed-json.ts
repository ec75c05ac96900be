// A JSON record that something else has put a prefix before.

const ISO_TIME = String.raw`\d{4}-\d\d-\d\dT[\d:.]{8,18}(?:Z|[+-]\d\d:?\d\d)`;
const SYSLOG_TIME = String.raw`(?:${ISO_TIME}|[A-Z][a-z]{2} [ \d]\d [\d:.]{8,15})`;

const PREFIX = new RegExp(
  `^(?:${[
    // A syslog file: `Jan  2 03:04:05 web1 shop[811]: `. With no process id, a capital letter makes it a sentence.
    String.raw`${SYSLOG_TIME} (?:(?:\S{1,64} )?[^\s[]{1,64}\[[\w.]{1,32}\]|(?![A-Z][a-z]+ )\S{1,64} [\w./-]{1,64}): +(?:@cee: ?)?`,
    // Compose, foreman and pm2: `shop-1  | `. kubectl and turbo: `[pod/shop-1/web] `. Either may add a time.
    String.raw`(?:(?:[\d:]{8} )?[\w.|-]{1,64} *\| +|\[pod/\S{1,200}\] )(?:${ISO_TIME} )?`,
    // `docker logs --timestamps`
    `${ISO_TIME} `,
  ].join('|')})(?=\\{\\s*")`,
);

/** The prefix of a line that goes on with what looks like a JSON object, and ends with it. */
export function prefixOfJson(line: string): string | undefined {
  return line.endsWith('}') ? PREFIX.exec(line)?.[0] : undefined;
}
