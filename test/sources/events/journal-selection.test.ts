import { expect, test } from 'vitest';
import { readDataSources } from '../../../agent/sources/events/data-source.js';
import { toJournalEntry } from '../../../agent/sources/events/journal-entry.js';
import { selectEvent, toJournalSource } from '../../../agent/sources/events/journal-selection.js';

const NOW_MS = Date.parse('2026-01-01T12:00:00Z');
const LOGIN = { SYSLOG_FACILITY: '10', _SYSTEMD_UNIT: 'ssh.service', MESSAGE: 'Accepted publickey' };

function select(sources: string[], fields: object, mayReadSecurity = true) {
  const entry = toJournalEntry({ __REALTIME_TIMESTAMP: `${NOW_MS - 5000}000`, ...fields });
  const { usable } = readDataSources(sources, toJournalSource);
  return selectEvent(entry!, usable, mayReadSecurity, NOW_MS);
}

test.each([
  ['Application', { _TRANSPORT: 'stdout', SYSLOG_FACILITY: '3', _SYSTEMD_UNIT: 'shop.service' }],
  ['Application', { _TRANSPORT: 'syslog', SYSLOG_FACILITY: '16' }],
  ['System', { _TRANSPORT: 'kernel', MESSAGE: 'Out of memory' }],
  ['System', { _TRANSPORT: 'journal', _PID: '1' }],
  ['System', { _TRANSPORT: 'journal', _SYSTEMD_UNIT: 'systemd-networkd.service' }],
  ['Security', LOGIN],
  ['Security', { SYSLOG_FACILITY: '1\n4' }],
  ['Security', { _TRANSPORT: 'audit' }],
  ['Security', { _TRANSPORT: 'kernel', MESSAGE: 'audit: type=1400 apparmor="DENIED"' }],
])('%s has the entry %j', (channel, fields) => {
  expect(select(['Application!*', 'System!*', 'Security!*'], fields)?.channel).toBe(channel);
});

test.each([
  ['*', true],
  ['*[System[(Level=1 or Level=2)]]', true],
  ['*[System[(Level = 1) or (Level = 3)]]', false],
  ['*[System[(Level = 1 or Level = 2)]', true],
  ['*[System[Level<=2 and (EventID>=1000 and EventID<2000)]]', true],
  ['*[System[Level=2 and EventID!=1309]]', false],
  ['*[System[Level=1 and EventID=1 or EventID=1309]]', true],
  ['*[System/EventID=1309]', true],
  ["Event/System[EventID='1309']", true],
  ["*[System[Provider[@Name='Microsoft Antimalware']]]", false],
  ['*[System[Provider[@Name="other" or @Name="SHOP"]]]', true],
  ["*[System[Level=2]] and *[EventData[Data[@Name='ERRNO']='28']]", true],
  ["*[EventData[Data[@Name='ERRNO']=2]]", false],
  ['*[System[TimeCreated[timediff(@SystemTime) <= 6000]]]', true],
  ['*[System[TimeCreated[timediff(@SystemTime) <= 4000]]]', false],
  ["*[System[TimeCreated[@SystemTime>='2026-01-01T00:00:00.000Z']]]", true],
  ['*[System[band(Keywords,4503599627370496)]]', false],
])('the filter %s on an error with the ID 1309 gives %s', (xpath, passes) => {
  const fields = { PRIORITY: '3', EVENT_ID: '1309', SYSLOG_IDENTIFIER: 'shop', ERRNO: '28' };
  expect(readDataSources([`Application!${xpath}`], toJournalSource).usable).toHaveLength(1);
  expect(select([`Application!${xpath}`], fields) !== undefined).toBe(passes);
});

test('the audit-failure keyword passes a failed login and not an accepted one', () => {
  const failures = ['Security!*[System[(band(Keywords,4503599627370496))]]'];
  expect(select(failures, { ...LOGIN, MESSAGE: 'Failed password for root' })).toBeDefined();
  expect(select(failures, LOGIN)).toBeUndefined();
});

test("a unit's channel has what it writes and what systemd says about it, but not what a user claims", () => {
  expect(select(['nginx!*'], { _SYSTEMD_UNIT: 'nginx.service' })?.channel).toBe('nginx');
  expect(select(['nginx.service'], { _PID: '1', _UID: '0', UNIT: 'nginx.service' })).toBeDefined();
  expect(select(['nginx!*'], { _UID: '1000', UNIT: 'nginx.service' })).toBeUndefined();
  expect(select(['nginx!*'], { _SYSTEMD_UNIT: 'nginx-exporter.service' })).toBeUndefined();
});

test('without leave to read Security, its events come only through a Security source, and by its filter', () => {
  const others = ['ssh!*', 'ssh.service!*', 'Application!*', 'System!*', '*!*', 'Secur*!*', 'ſecurity!*'];
  expect(select(others, LOGIN, true)).toBeDefined();
  expect(select(others, LOGIN, false)).toBeUndefined();
  expect(select([...others, 'Security!*[System[Level=1]]'], LOGIN, false)).toBeUndefined();
  expect(select([...others, 'Security!*'], LOGIN, false)?.channel).toBe('Security');
  expect(select(others, { _SYSTEMD_UNIT: 'ssh.service' }, false)?.channel).toBe('ssh');
});

test.each([
  ['Aplication!*', 'Did you mean Application?'],
  ['Microsoft-Windows-TaskScheduler/Operational!*', 'Linux has no such channel'],
  ['--directory=/tmp!*', 'the name of one channel'],
  ['/r:elsewhere!*', 'the name of one channel'],
  ['C:/Windows/Logs/Security.evtx!*', 'the name of one channel'],
  ['System!<QueryList/>', 'XPath that starts with *'],
  ['System!*) or (*', 'a ) in its filter closes nothing'],
  ['System!*[System[(Level=1', 'lacks a closing )'],
  ["System!*[System[Provider[@Name='x]]]", 'never closed'],
  ['System!*[System[Level=1]', 'read as if it ended with one more ]'],
  ['System!*[System[Level=Error]]', 'in place of "Error"'],
  ['System!*[System[not(Level=1)]]', 'the function "not" is not supported'],
  ['System!*[UserData]', 'has no "UserData" in Event'],
  [`System!${'('.repeat(40)}*${')'.repeat(40)}`, 'nested more than 32 deep'],
  [`System!*${' or *'.repeat(600)}`, 'too long'],
])('the source %s gets a warning that says why', (source, why) => {
  expect(readDataSources([source], toJournalSource).warnings).toEqual([
    { entry: source, message: expect.stringContaining(why) },
  ]);
});
