// One instance: the same requests and commands go to each version, and today's answers must hold the release's.
import { once } from 'node:events';
import { join } from 'node:path';
import { startProcess } from '../shared/agent-process.js';
import { changedValues, lostFields } from './compare.js';

const JSON_BODY = { 'Content-Type': 'application/json' };
const RECORD = {
  message: 'paid',
  level: 'Warning',
  time: '2026-01-31T12:00:00.1234567Z',
  eventId: 7,
  pid: 8,
  tid: 9,
  source: 'shop',
  order: 10,
};
const OTLP = { resourceLogs: [{ scopeLogs: [{ logRecords: [{ body: { stringValue: 'by OTLP' } }] }] }] };
const GAUGE = { name: 'orders', gauge: { dataPoints: [{ asDouble: 3 }, { asDouble: 'many' }] } };
const METRICS = { resourceMetrics: [{ scopeMetrics: [{ metrics: [GAUGE] }] }] };
const REQUESTS = {
  'POST /logs': [`${JSON.stringify(RECORD)}\nplain text\n${'x'.repeat(300_000)}`],
  'POST /counters': [`${JSON.stringify({ name: '\\Shop\\Orders', value: 3 })}\nnot a counter`],
  'POST /v1/logs': [JSON.stringify(OTLP), JSON_BODY],
  'POST /v1/metrics': [JSON.stringify(METRICS), JSON_BODY],
  'GET /status': [],
  'GET /metrics': [],
  'GET /logs': [],
  'GET /no-such-route': [],
};
const CONSOLE_PAGES = ['/', '/logs', '/counters', '/files', '/configuration'];

/** Each family's type, and the labels of each sample. Only the labels that say what is counted keep their values. */
function metricNames(text) {
  return text.split('\n').flatMap((line) => {
    if (line.startsWith('#')) return line.startsWith('# TYPE') ? [line] : [];
    const name = /^\w*/.exec(line)[0];
    const labels = [...line.matchAll(/(\w+)="([^"]*)"/g)];
    return [
      name,
      ...labels.map(([pair, label]) => `${name}{${['buffer', 'reason'].includes(label) ? pair : label}}`),
    ];
  });
}

async function consolePages(version, connectionString) {
  const ui = startProcess(process.execPath, [version.binary, 'ui'], {
    env: { AZURE_STORAGE_CONNECTION_STRING: connectionString },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const [url] = await once(ui.stdout, 'data', { signal: AbortSignal.timeout(30_000) });
  const statuses = {};
  for (const page of CONSOLE_PAGES) statuses[page] = (await fetch(new URL(page, String(url)))).status;
  ui.kill('SIGKILL');
  return statuses;
}

async function observe(version, release, { connectionString }) {
  const agent = version.agent('routes', connectionString).configure('<Logs />');
  const options = ['--deployment', `routes-${version === release}`];
  await agent.start([...options, '--listen', '127.0.0.1:0', '--syslog', '127.0.0.1:0']);
  const replies = {};
  for (const [route, content] of Object.entries(REQUESTS))
    replies[route] = await agent.exchange(...route.split(' '), ...content);
  const here = ['--data-dir', agent.dataDir];
  const doctor = await version.run(['doctor', '--json', ...here, ...options], connectionString);
  const printed = {
    status: await version.json(['status', ...here]),
    validate: await version.json(['validate', join(release.root, 'config/web.wadcfg')]),
    doctor: JSON.parse(doctor.stdout),
    'counters --available': JSON.parse((await version.run(['counters', '--available', '--json'])).stdout),
  };
  const [row] = await version.json(['logs', '--local', ...here, '--from', '2026-01-31', '--grep', 'paid']);
  await agent.stop();
  return { replies, printed, row, pages: await consolePages(version, connectionString) };
}

export async function checkRoutes({ release, today, azurite, broken }) {
  const [before, now] = await Promise.all([release, today].map((each) => observe(each, release, azurite)));
  // An agent names its routes when it is asked for one that it lacks.
  for (const route of before.replies['GET /no-such-route'].body.match(/[A-Z]+ \/[\w/]+/g))
    if (!(route in REQUESTS)) broken(`this check has no request for ${route}`);

  for (const route of Object.keys(REQUESTS)) {
    const [earlier, later] = [before.replies[route], now.replies[route]];
    // A route that came after this release is no promise of it.
    if (earlier.status === 404 && route.startsWith('POST')) continue;
    if (later.status !== earlier.status) broken(`${route} answers ${later.status}, not ${earlier.status}`);
    else if (route !== 'GET /metrics')
      lostFields(route, JSON.parse(earlier.body), JSON.parse(later.body)).forEach(broken);
  }
  const metrics = metricNames(now.replies['GET /metrics'].body);
  for (const name of metricNames(before.replies['GET /metrics'].body))
    if (!metrics.includes(name)) broken(`GET /metrics has lost ${name}`);
  for (const command of Object.keys(before.printed))
    lostFields(`"${command} --json"`, before.printed[command], now.printed[command]).forEach(broken);
  const { id, deployment } = now.row ?? {};
  changedValues('a posted record', { ...before.row, id, deployment }, now.row).forEach(broken);
  changedValues("the status of the console's page", before.pages, now.pages).forEach(broken);
}
