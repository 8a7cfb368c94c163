import { expect, test } from 'vitest';
import { formatPeerUrl, parsePeerUrl } from '../../src/config/peer-url.js';
import { coded } from '../support/fixtures.js';

test.each([
  ['tcp://hub.example.org:7000', 'tcp://hub.example.org:7000'],
  ['  TCP://Hub.Example.ORG:7000/ \n', 'tcp://hub.example.org:7000'],
  ['tcp:// hub.example.org : 7000 ? cost = 5', 'tcp://hub.example.org:7000?cost=5'],
  ['tcp://hub', 'tcp://hub:6374'],
  ['hub:7000', 'tcp://hub:7000'],
  ['192.0.2.1', 'tcp://192.0.2.1:6374'],
  ['2001:DB8:0::1', 'tcp://[2001:db8::1]:6374'],
  ['[fe80::1%eth0]', 'tcp://[fe80::1%eth0]:6374'],
  ['tcp://[FE80::1%25Wi-Fi]:7000', 'tcp://[fe80::1%Wi-Fi]:7000'],
  ['[fe80::1%25]', 'tcp://[fe80::1%25]:6374'],
  ['WS://Hub', 'ws://hub:80'],
  ['wss://hub/Mesh Link/?ca=system', 'wss://hub:443/Mesh%20Link?ca=system'],
  ['https://hub:8443/?Payload=text&upgrade=no', 'https://hub:8443?payload=text&upgrade=false'],
  ['udp://hub', 'udp://hub:6374'],
  ['obfs://hub?secret=a+b/c0123456789xyz', 'obfs://hub:6374?secret=a%2Bb/c0123456789xyz'],
  ['bücher.example', 'tcp://xn--bcher-kva.example:6374'],
  ['UNIX:///run/Mesh Node.sock', 'unix:///run/Mesh Node.sock'],
  [`hub?MaxFrame=4096&KEY=${'AB'.repeat(32)}`, `tcp://hub:6374?key=${'ab'.repeat(32)}&maxFrame=4096`],
])('%j is %s', (typed, expected) => {
  expect(formatPeerUrl(parsePeerUrl(typed))).toBe(expected);
  expect(parsePeerUrl(expected)).toEqual(parsePeerUrl(typed));
});

test('a zone of digits survives being written and read', () => {
  const url = parsePeerUrl('[fe80::1%25251]');
  expect([url.host, parsePeerUrl(formatPeerUrl(url)).host]).toEqual(['fe80::1%251', 'fe80::1%251']);
});

test.each([
  ['', /names no host/],
  ['ftp://hub', /not a link type/],
  ['hub:99999', /not a port/],
  ['hub:0', /cannot be dialled/],
  ['hub example.org', /not a host name/],
  ['10.0.0.256', /not a host name/],
  ['fe80::1::2', /not an IPv6 address/],
  ['tcp://user@hub', /only a host and a port/],
  ['hub?key=abc', /64 hex digits/],
  ['hub?cost=0', /whole number from 1/],
  ['hub?cots=5', /not a link option/],
  ['hub?cert=x.pem', /not a link option here/],
  ['obfs://hub', /needs its \?secret=/],
  ['obfs://hub?hush-hush-hush-hush', /^(?!.*hush)A word without/],
  ['unix://', /needs a path/],
])('%j is refused with its cause', (typed, cause) =>
  expect(() => parsePeerUrl(typed)).toThrow(coded('INVALID_ARGUMENT', cause)),
);

test('a listener may leave out the host, and ask for a free port', () => {
  expect(
    ['tcp://', ':7000', '7000', '127.0.0.1:0'].map((typed) => formatPeerUrl(parsePeerUrl(typed, 'listen'))),
  ).toEqual(['tcp://[::]:6374', 'tcp://[::]:7000', 'tcp://[::]:7000', 'tcp://127.0.0.1:0']);
});
