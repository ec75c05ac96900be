import { expect, it } from 'vitest';
import { Redactor } from '../../agent/lines/redactor.js';

const KEY = `${'Ab3+/'.repeat(17)}A==`;
const redact = async (kind, value, message: string, properties?: object) => {
  const redactor = await Redactor.load([{ kind, value }]);
  const record = redactor.redact({ time: 0n, level: 4, message, properties: JSON.stringify(properties) });
  return [record.message, record.properties && JSON.parse(record.properties)];
};

it.each([
  [`AccountName=a;AccountKey=${KEY};EndpointSuffix=b`, 'AccountName=a;AccountKey=#;EndpointSuffix=b'],
  [`the key ${KEY} failed`, 'the key # failed'],
  ['GET /c?sv=1&sig=abc%2Bdef123%3D&sp=r', 'GET /c?sv=1&sig=#&sp=r'],
  ['Authorization: Bearer abc.def-123 sent', 'Authorization: Bearer # sent'],
  ['postgres://shop:p@ss@db/orders', 'postgres://shop:#@db/orders'],
  ['Server=a;Password=two words;Database=b', 'Server=a;Password=#;Database=b'],
  ['Pwd={a;b};Uid=c', 'Pwd=#;Uid=c'],
  ['body {"password": "a \\" b", "c": 1}', 'body {"password": #, "c": 1}'],
  ['Password=ab&rest;Server=a', 'Password=#;Server=a'],
  ['Password=ab&rest=1;Server=a', 'Password=#;Server=a'],
  ['with Password=ab&rest failed', 'with Password=# failed'],
  ['GET /login?password=abc&user=bob', 'GET /login?password=#&user=bob'],
  ['UID=a;PWD=/b c;DSN=d', 'UID=a;PWD=#;DSN=d'],
  ['MYSQL_PWD=/b mysql', 'MYSQL_PWD=# mysql'],
  ['postgres://app@srv:pw@srv.example/db', 'postgres://app@srv:#@srv.example/db'],
  ['amqp://app:a/b+c=@host/v?to=a@b', 'amqp://app:#@host/v?to=a@b'],
  ['redis://:1234@cache:6379', 'redis://:#@cache:6379'],
  ['dial app:p@w@tcp(db:3306)/shop', 'dial app:#@tcp(db:3306)/shop'],
  ['{"password":["a","b]"],"c":1}', '{"password":#,"c":1}'],
  ['{"password":1234,"c":1}', '{"password":#,"c":1}'],
  ['map[X-Api-Key:[abc] Host:[h]]', 'map[X-Api-Key:# Host:[h]]'],
  ['{"Authorization":["Basic YTpi"]}', '{"Authorization":["Basic #"]}'],
  ['x-api-key: abc was sent', 'x-api-key: # was sent'],
  ['Password:abc, User:bob', 'Password:#, User:bob'],
  ['password: swordfish for bob', 'password: # for bob'],
  ['{"password"=>"a b", "c"=>"d"}', '{"password"=>#, "c"=>"d"}'],
  ["{:password=>'abc'}", '{:password=>#}'],
  ['[password] => abc', '[password] => #'],
  ['token=abc&x=1', 'token=#&x=1'],
  ['token: ghp_abc123', 'token: #'],
  ['SECRET_KEY=abc DEBUG=1', 'SECRET_KEY=# DEBUG=1'],
  ['api_key    = abc', 'api_key    = #'],
  ['mysql --password abc --host db', 'mysql --password # --host db'],
  ['run --db-password="a b" now', 'run --db-password=# now'],
  ['{"password":{"old":{"a":"}"},"new":"b"},"c":1}', '{"password":#,"c":1}'],
  [String.raw`{\"password\":\"a\\\"b\\\\\",\"c\":1}`, String.raw`{\"password\":#,\"c\":1}`],
  ["[\n    '--password',\n    '-abc',\n    'shop'\n]", "[\n    '--password',\n    #,\n    'shop'\n]"],
  ['{\n  "name": "DB_PASSWORD",\n  "value": "abc"\n}', '{\n  "name": "DB_PASSWORD",\n  "value": #\n}'],
  ["[('user', 'a'), ('password', 'abc')]", "[('user', 'a'), ('password', #)]"],
  ['{ password: `a"b\'c d`, user: 1 }', '{ password: #, user: 1 }'],
  [String.raw`config\tBearer abc.def`, String.raw`config\tBearer #`],
  ['{"authorization":"abc","sig":"def"}', '{"authorization":#,"sig":#}'],
  ['Authorization: abcdefgh12345678 sent', 'Authorization: # sent'],
  ["{'HTTP_AUTHORIZATION': 'Basic YTpi'}", "{'HTTP_AUTHORIZATION': 'Basic #'}"],
  [
    "[(b'authorization', b'ApiKey abc'), (b'x-api-key', b'def')]",
    "[(b'authorization', b'ApiKey #'), (b'x-api-key', #)]",
  ],
  ["Command '['false', '--password', 'abc']' failed", "Command '['false', '--password', #]' failed"],
  [String.raw`{\x22password\x22:\x22abc\x22}`, String.raw`{\x22password\x22:#}`],
  [String.raw`"{\\\"token\\\":\\\"abc\\\"}"`, String.raw`"{\\\"token\\\":#}"`],
  ['\u001b[36mpassword\u001b[0m=abc d', '\u001b[36mpassword\u001b[0m=# d'],
  ['Config { password: Some("a b"), user: "c" }', 'Config { password: #, user: "c" }'],
  ['{"X-Api-Key":[]string{"abc"}}', '{"X-Api-Key":#}'],
  [String.raw`password='it\'s a' and Password="a""b";`, 'password=# and Password=#;'],
  ['<add key="DbPassword" value="abc"/>', '<add key="DbPassword" value=#/>'],
  ['next=%2Fa%3Ftoken%3Dabc%2B%26x%3D1', 'next=%2Fa%3Ftoken%3D#%26x%3D1'],
  [
    '<wsse:Password Type="Text"><![CDATA[abc]]></wsse:Password>',
    '<wsse:Password Type="Text">#</wsse:Password>',
  ],
  ['<Password>abc</Password>', '<Password>#</Password>'],
  [
    'key -----BEGIN RSA PRIVATE KEY-----\nProc-Type: 4\nMIIB+a/b\n-----END RSA PRIVATE KEY----- read',
    'key -----BEGIN RSA PRIVATE KEY-----#-----END RSA PRIVATE KEY----- read',
  ],
  ['Authorization: Bearer 12|abc%2B!d= sent', 'Authorization: Bearer # sent'],
  ['Authorization: Bearer token-abc', 'Authorization: Bearer #'],
  ['Authorization:\tBasic  YTpi', 'Authorization:\tBasic  #'],
  ['Authorization=Basic%20YTpi&a=1', 'Authorization=Basic%20#&a=1'],
  ['Authorization: SSWS 00abcdefg sent', 'Authorization: SSWS # sent'],
  ["[('Authorization', 'Bot a1.b2c3d4')]", "[('Authorization', 'Bot #')]"],
  ['Authorization: Digest username="a", nc=01, response="b" sent', 'Authorization: Digest # sent'],
  ['Authorization: AWS4-HMAC-SHA256 Credential=a/b, Signature=c', 'Authorization: AWS4-HMAC-SHA256 #'],
  ['Authorization: abcdefgh12345678 request-id=5', 'Authorization: # request-id=5'],
  ['password: error.abc', 'password: #'],
  ['using API key: abc', 'using API key: #'],
  ['password: Optional("abc")', 'password: #'],
  ["[(b'authorization', b'abc')]", "[(b'authorization', #)]"],
  [String.raw`{\x22password\x22:\x22a\x5C\x22bc\x22}`, String.raw`{\x22password\x22:#}`],
  ['sent Bearer 12|abcdef again', 'sent Bearer # again'],
  ['x-auth-token: Token a1b2 sent', 'x-auth-token: # sent'],
  ['token: Bearer a1b2 sent', 'token: # sent'],
  ['[mysql, --password, abc]', '[mysql, --password, #]'],
  ['DB_PASSWORD              : abc', 'DB_PASSWORD              : #'],
  ['Db.Password     : Swordfish', 'Db.Password     : #'],
  ['spring.datasource.password: swordfish was set', 'spring.datasource.password: # was set'],
  ['password =       abc', 'password =       #'],
  ['user%5Bpassword%5D=abc&x=1', 'user%5Bpassword%5D=#&x=1'],
  ['q=%7B%22token%22%3A%22abc%22%7D', 'q=%7B%22token%22%3A%22#%22%7D'],
  ['form-data; name="password"\r\n\r\nabc\r\n--b', 'form-data; name="password"\r\n\r\n#\r\n--b'],
  ['- name: DB_PASSWORD\n  value: abc\n- name: A', '- name: DB_PASSWORD\n  value: #\n- name: A'],
  ['<entry key="password">abc</entry>', '<entry key="password">#</entry>'],
  ["{'secret': 'abc '\n           'def',\n 'user': 'a'}", "{'secret': #,\n 'user': 'a'}"],
  ['postgres://app:2024/abc@db', 'postgres://app:#@db'],
  ['fs.s3a.secret.key=abc api.key: def', 'fs.s3a.secret.key=# api.key: #'],
  ["os.environ['DB_PASSWORD'] = 'abc'", "os.environ['DB_PASSWORD'] = #"],
  ['developer_token=abc', 'developer_token=#'],
  ['private_key: -----BEGIN PRIVATE KEY-----\nMIIB', 'private_key: -----BEGIN PRIVATE KEY-----#'],
])('the secrets preset hides only the secret in %s', async (text, expected) => {
  const hidden = expected.replaceAll('#', '[redacted]');
  // The mark keeps the message from being read as JSON, so that this tries the rules for text.
  expect(await redact('preset', 'secrets', `> ${text}`, { a: [text] })).toEqual([
    `> ${hidden}`,
    { a: [hidden] },
  ]);
});

it.each([
  'The bearer of a wrong password wrote to a@b.example.',
  'bob : TTY=pts/0 ; PWD=/srv ; USER=root ; COMMAND=/bin/ls',
  'OLDPWD=/root PWD=/srv',
  'GET http://host:8080?to=a@b',
  'GET https://registry:443/@scope/name',
  'if (password == null || token === "" || secret==null)',
  'Bearer authentication failed',
  'Authorization: Bearer authentication failed',
  'WWW-Authenticate: Bearer realm="shop", error="invalid_token"',
  'invalid password: must be longer',
  'passwd: password updated successfully',
  'open /etc/passwd: Operation not permitted',
  'pam_unix(passwd:chauthtok): password changed for bob',
  'missing fields ["password", "email"]. Authorization: denied',
  'error refreshing token: connection refused',
  'SyntaxError: Unexpected token: <',
  'it must start with -----BEGIN PRIVATE KEY----- but order 1001 had none',
  'Unexpected token: [ at line 3, order 1001 failed',
  'at Shop.Run(CancellationToken token) max_tokens=5 token => token.Id',
  'Token::parse --password-file /etc/shop --password --verbose',
  '{"password":null,"hasToken":true} password= user=bob',
  'ERROR:auth.token:Refresh failed',
  'INFO:auth.token:refreshed for user 5',
  'INFO 1 --- [main] c.e.security.JwtToken          : validated 3 claims',
  'Shop$InvalidToken: Signature mismatch',
  'Failed to get token: 401 Unauthorized',
  'Failed to validate token: java.net.SocketTimeoutException: Read timed out',
  'Failed to get secret: NotFound',
  'Could not load secret: [Errno 2] No such file',
  "Access denied for user 'app'@'db' (using password: YES)",
  'passwd: pam_unix(passwd:chauthtok): password changed for bob',
  'time_to_first_token=0.42 ms_per_token=12.5',
  'Authorization: denied for everybody, since Bearer token-based access is off',
  '-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----',
])('the secrets preset leaves alone %s', async (text) => {
  expect(await redact('preset', 'secrets', text, { a: [text] })).toEqual([text, { a: [text] }]);
});

it('hides a field at any depth, and its value in the text', async () => {
  const properties = { user: [{ Email: 'a@b.example' }], 'to.email': { x: 1 }, emails: 2 };
  expect(await redact('field', 'email', 'Wrote to a@b.example, email=c@d.example', properties)).toEqual([
    'Wrote to [redacted], email=[redacted]',
    { user: [{ Email: '[redacted]' }], 'to.email': '[redacted]', emails: 2 },
  ]);
});

it('hides what a pattern matches, in numbers too', async () => {
  expect(await redact('pattern', '\\d{6}', '😀 123456 and 654321', { n: 123456, m: 1 })).toEqual([
    '😀 [redacted] and [redacted]',
    { n: '[redacted]', m: 1 },
  ]);
});

it('finishes with a pattern that would make a backtracking engine run for ever', async () => {
  const text = `${'a'.repeat(5000)}!`;
  expect(await redact('pattern', '^(a+)+$', text)).toEqual([text, undefined]);
});

it('hides a property whose name says that it is a secret', async () => {
  const properties = { headers: { Authorization: 'Basic YTpi' }, db_password: 'a', hasPassword: true };
  expect((await redact('preset', 'secrets', '', properties))[1]).toEqual({
    ...{ headers: { Authorization: '[redacted]' }, db_password: '[redacted]', hasPassword: true },
  });
});

it('hides such a property whatever its value, but not a working directory', async () => {
  const properties = { 'x-api-key': ['abc'], secret: { value: 'def' }, token: null, env: { PWD: '/srv' } };
  expect(await redact('preset', 'secrets', 'Sent abc', properties)).toEqual([
    'Sent [redacted]',
    { ...properties, 'x-api-key': '[redacted]', secret: '[redacted]' },
  ]);
});

it('keeps what follows a field that is a list, and a small number that a token happens to equal', async () => {
  expect(await redact('field', 'email', '{"email":["a@b"],"order":42}')).toEqual([
    '{"email":[redacted],"order":42}',
    undefined,
  ]);
  expect((await redact('preset', 'secrets', 'Bought 100', { nextPageToken: 100 }))[0]).toBe('Bought 100');
});

it('hides a value whose name stands before it in a list, or beside it in a pair', async () => {
  const holding = (value) => ({
    args: ['--db-password', value, '--no-password', '--user', 'shop'],
    rawHeaders: ['Host', 'shop', 'Authorization', value, 'X-Api-Key', value],
    env: [
      { name: 'DB_PASSWORD', value },
      { name: 'DB_USER', value: 'shop' },
    ],
    missing: ['password', 'email'],
  });
  expect(await redact('preset', 'secrets', 'ran with abc', holding('abc'))).toEqual([
    'ran with [redacted]',
    holding('[redacted]'),
  ]);
});

it('hides a named value wherever the record repeats it, but not in keys and numbers', async () => {
  const properties = { email: '123', 'exception.message': 'no user 123', a123: 41234 };
  expect(await redact('field', 'email', 'no user 123', properties)).toEqual([
    'no user [redacted]',
    { email: '[redacted]', 'exception.message': 'no user [redacted]', a123: 41234 },
  ]);
});

it('reads the names in a message that is JSON, and keeps its layout', async () => {
  const message = (value) =>
    `{"msg": "using ${value}", "env": [{"value": "${value}", "name": "DB_PASSWORD"}], "id": 12345678901234567890}`;
  expect((await redact('preset', 'secrets', message(String.raw`a\"bc`)))[0]).toBe(message('[redacted]'));
});

it('hides a secret whose name syslog took for the tag', async () => {
  const sent = async (app, message) =>
    (await redact('preset', 'secrets', message, { facility: 'user', app }))[0];
  expect(await sent('password', 'abc for bob')).toBe('[redacted] for bob');
  expect(await sent('Authorization', 'Basic YTpi')).toBe('Basic [redacted]');
  expect(await sent('passwd', 'password updated successfully')).toBe('password updated successfully');
  expect(await sent('shop', 'abc')).toBe('abc');
});

it('leaves to another thread a record that the preset could take long on', async () => {
  const redactor = await Redactor.load([{ kind: 'preset', value: 'secrets' }]);
  const record = { time: 0n, level: 4, message: `${'a:'.repeat(100_000)} token=abc` } as const;
  expect(redactor.redactIfQuick(record)).toBeUndefined();
  expect(redactor.redact(record).message).toMatch(/a: token=\[redacted\]$/);
});

it('reads the names in a JSON message that an exception follows', async () => {
  const message = (value) => `{"note": "tried ${value}", "password": "${value}"}\nError: refused ${value}`;
  expect((await redact('preset', 'secrets', message('abc')))[0]).toBe(message('[redacted]'));
});

it("hides a header's token where the record repeats it without its scheme", async () => {
  const headers = { authorization: 'Bearer abcdef123' };
  expect((await redact('preset', 'secrets', 'abcdef123 expired', { headers }))[0]).toBe('[redacted] expired');
});
