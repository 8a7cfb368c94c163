import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfigFile, parseConfig } from '../../src/config/config-file.js';
import { coded, workbench } from '../support/fixtures.js';

const SECRET = '0123456789012345678901234567890123456789';
const CLEAN = `name: café
listen:
  - tcp://0.0.0.0:6374
peers:
  - tcp://hub.example.org:6374?cost=5
admin: 127.0.0.1:6375
network:
  secret: ${SECRET}
transit: false
friends:
  beta: fd6d::b
tun: true
firewall:
  - { protocol: tcp, port: 22, allow: [friends] }
`;

function load(content, others = {}) {
  const dir = workbench().folder();
  for (const [name, bytes] of Object.entries({ 'config.yaml': content, ...others }))
    writeFileSync(join(dir, name), bytes);
  return loadConfigFile(join(dir, 'config.yaml'), true);
}

test('reads every key', () => {
  const config = load(CLEAN);
  expect(config).toMatchObject({
    name: 'café',
    listen: [{ scheme: 'tcp', host: '0.0.0.0', port: 6374 }],
    peers: [{ host: 'hub.example.org', options: { cost: 5 } }],
    admin: { host: '127.0.0.1', port: 6375 },
    network: { secret: SECRET },
    transit: false,
    tun: { name: 'mesh0', mtu: 1280 },
    firewall: [{ protocol: 'tcp', port: { first: 22, last: 22 }, allow: ['friends'] }],
  });
  expect(String(config.friends.get('beta'))).toBe('fd6d::b');
});

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['big-endian UTF-16 with no mark', Buffer.from(CLEAN, 'utf16le').swap16()],
  ['Windows-1252', Buffer.from(CLEAN, 'latin1')],
  ['no-break spaces', CLEAN.replace('name: ', 'name:\u00a0').replace('  - tcp', '\u00a0\u00a0-\u00a0tcp')],
  ['on and no', CLEAN.replace('true', 'On').replace('false', 'no')],
  ['UTF-16 and CRLF, as Notepad saves it', Buffer.from(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['yes and off', CLEAN.replace('true', 'yes').replace('false', 'OFF')],
  ['an upper-case name and URL', CLEAN.replace('café', 'CAFÉ').replace('tcp://hub.example', 'TCP://HUB.EXAMPLE')],
  ['a quoted port', CLEAN.replace('22', '"22"')],
  ['single values for lists', CLEAN.replaceAll(':\n  - tcp', ': tcp').replace('[friends]', 'Friends')],
  ['a long address and a decomposed accent', CLEAN.replace('fd6d::b', 'FD6D:0:0:0:0:0:0:000B').normalize('NFD')],
])('a file with %s reads like the clean one', (_, content) => expect(load(content)).toEqual(load(CLEAN)));

test('JSON is accepted, also with tabs, and an empty file gives the defaults', () => {
  expect(load(JSON.stringify({ name: 'a', listen: [], tun: { mtu: 9000 } }, null, '\t'))).toMatchObject({
    name: 'a',
    listen: [],
    tun: { mtu: 9000 },
  });
  for (const content of ['', '# nothing yet\n', 'peers:\nfriends:\n']) {
    expect(load(content)).toMatchObject({ listen: undefined, peers: [], transit: true, tun: undefined });
  }
});

test('a secret file is found beside the config, and its line end does not count', () => {
  expect(load('network: { secretFile: secret }', { secret: `${SECRET}\r\n` }).network.secret).toBe(SECRET);
});

test.each([
  ['no line end', SECRET],
  ['a newline', `${SECRET}\n`],
  ['a byte-order mark and a blank line', `\ufeff${SECRET}\n\n`],
  ['UTF-16, as PowerShell redirects it', Buffer.from(`\ufeff${SECRET}\r\n`, 'utf16le')],
])('a secret file with %s is the same secret', (_, secret) =>
  expect(load('network: { secretFile: secret }', { secret }).network.secret).toBe(SECRET),
);

test('a file that holds only a byte-order mark is an empty one', () => {
  for (const encoding of ['utf8', 'utf16le']) expect(load(Buffer.from('\ufeff', encoding))).toEqual(load(''));
});

test.each([
  ['name: a\npeer: hub', /:2: peer: Unknown key. Did you mean "peers"\?/],
  ['network:\n\n  secretfile: x', /:3: network.secretfile: Unknown key. Did you mean "secretFile"\?/],
  ['firewall:\n  - protocol: tcp\n    allow: anyone\n    prot: 22', /:4: firewall\[0\].prot: .*"port"/],
  ['peers:\n  - hub\n  - hub:abc', /:3: peers\[1\]: "abc" is not a port/],
  ['firewall:\n  - { protocol: tcp, port: 22 }', /:2: firewall\[0\].allow: Say who is allowed/],
  ['firewall:\n  - { protocol: tcp, port: , allow: anyone }', /:2: firewall\[0\].port: A value is missing/],
  ['transit: maybe', /:1: transit: Use true or false/],
  ['tun: { mtu: 1000 }', /from 1280 to 65000/],
  ['friends: { anyone: "fd6d::1" }', /own meaning in allow lists/],
  ['friends:\n  a: fd6d::1\n  A: fd6d::2', /:3: .*stands here twice/],
  ['network:\n  secret:', /:2: network.secret: .*32 characters/],
  ['network:\n  secretFile: missing', /:2: .*missing does not exist/],
  ['network:\n\tsecret: x', /:2: .*tab/],
  ['name: a\nadmin: [::]:6375', /:2: .*in quotes/],
  ['listen:\n  - [::]:6374', /:2: .*in quotes/],
  ['services:\n  web:\n    target: 127.0.0.1:80\n    allow: anyone\n    token: #1', /:5: .*token: A value is missing/],
  ['discovery: eth0, wlan0', /:1: discovery: .*Write a list like/],
  ['name: a\nname: b', /:2: This key stands twice/],
  ['```yaml\nname: a\n```', /:1: This is a Markdown fence/],
  ['name:a', /:1: Expected "key: value"/],
])('%j is refused with file, line and fix', (source, message) => {
  expect(() => parseConfig(source, 'config.yaml')).toThrow(coded('INVALID_CONFIG', message));
  expect(() => parseConfig(source, 'config.yaml')).toThrow(/^config\.yaml:\d/);
});

test.each([`"${SECRET}`, `*${SECRET}`, `!${SECRET}`, `${SECRET}: x`, `[${SECRET}]`, `|${SECRET}`, SECRET.slice(0, 31)])(
  'the error for the secret %s does not quote it',
  (secret) =>
    expect(() => parseConfig(`network:\n  secret: ${secret}`, 'c')).toThrow(
      coded('INVALID_CONFIG', /^(?!.*0123456789)/s),
    ),
);

test('a code page that cannot be told is not guessed', () => {
  const gbk = Buffer.concat([Buffer.from('tun: no\nname: '), Buffer.from('b5d4e1e8', 'hex')]);
  expect(() => load(gbk)).toThrow(coded('INVALID_CONFIG', /:2: .*Save the file as UTF-8/));
});
