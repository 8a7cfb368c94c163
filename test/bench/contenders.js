/** Each contender joins a line of hosts into a mesh, and gives the last host's address in it. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

export async function meshnode(line) {
  let node;
  for (const [index, { host, previous }] of line.entries()) {
    node = await host.startNode({
      config: {
        peers: previous ? [`tcp://${previous}`] : [],
        tun: index === 0 || index === line.length - 1,
        firewall: [{ protocol: 'tcp', port: 5201, allow: ['anyone'] }],
      },
    });
  }
  return node.address;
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
