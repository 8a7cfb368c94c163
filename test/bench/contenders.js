/** Each contender joins a line of hosts into a mesh, and gives the last host's address in it. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The first host's 127.0.0.1 also leads to the last, through a forward. */
export async function meshnode(line) {
  const nodes = [];
  for (const [index, { host, previous }] of line.entries()) {
    nodes[index] = await host.startNode({
      config: {
        peers: previous ? [`tcp://${previous}`] : [],
        tun: index === 0 || index === line.length - 1,
        firewall: [{ protocol: 'tcp', port: 5201, allow: ['anyone'] }],
      },
    });
  }
  const [first, last] = [nodes[0], nodes.at(-1)];
  await last.cli('expose', 'iperf', '127.0.0.1:5201', '--allow', first.address);
  await first.cli('forward', '127.0.0.1:5201', `[${last.address}]:iperf`);
  return last.address;
}

export async function yggdrasil(line) {
  let address;
  for (const { host, previous } of line) {
    const path = join(host.lab.folder(), 'yggdrasil.json');
    const config = {
      ...JSON.parse(await host.must(['yggdrasil', '-genconf', '-json'])),
      Listen: ['tcp://0.0.0.0:7000'],
      Peers: previous ? [`tcp://${previous}:7000`] : [],
      AdminListen: 'none',
      MulticastInterfaces: [],
      IfMTU: 65_535,
    };
    writeFileSync(path, JSON.stringify(config));
    await host.start(['yggdrasil', '-useconffile', path]).prints(/Interface MTU/);
    address = (await host.must(['yggdrasil', '-useconffile', path, '-address'])).trim();
  }
  return address;
}
