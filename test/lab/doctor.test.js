import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { labFor } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';

const BREAK_TUN = [
  // "ip netns exec" gives each command its own mounts.
  'mount -t tmpfs none /dev/net',
  'echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6',
  'exec setpriv --bounding-set=-net_admin --inh-caps=-net_admin "$@"',
].join(' && ');

test('all that stands in the way of TUN is told at once, and is a problem only if the config asks for it', async ({
  skip,
}) => {
  const lab = labFor(skip, 'setpriv');
  const [host] = lab.hosts('a');
  const dir = lab.folder();
  host.ip('link', 'add', 'mesh0', 'type', 'veth');
  const doctor = () => host.run(['sh', '-c', BREAK_TUN, 'sh', ...MESHNODE, 'doctor', '--dir', dir]);
  expect(await doctor()).toMatchObject({ code: 0, stdout: expect.stringMatching(/^ok +tun +It is off.*modprobe/m) });

  writeFileSync(join(dir, 'config.yaml'), 'tun: true');
  const { code, stdout } = await doctor();
  expect(code).toBe(1);
  expect(stdout.match(/^problem .*/gm)).toEqual(
    [/modprobe tun/, /lacks CAP_NET_ADMIN/, /IPv6 is turned off/, /mesh0 exists already/].map((remedy) =>
      expect.stringMatching(remedy),
    ),
  );
});

test('where TUN is found to work it does, and the default ports are known as its own', async ({ skip }) => {
  const lab = labFor(skip);
  const [host] = lab.hosts('a');
  const dir = lab.folder();
  writeFileSync(join(dir, 'config.yaml'), 'tun: true');
  const doctor = () => host.must([...MESHNODE, 'doctor', '--dir', dir]);
  expect(await doctor()).toMatch(/:6374 is free.*:6375 is free.*Nothing stands in the way of mesh0/s);
  expect(host.ip('link')).not.toContain('mesh0');

  await host.startNode({ dir, config: { tun: true } });
  expect(await doctor()).toMatch(/:6374 is held.*:6375 is held.*The running node made mesh0/s);
});
