import type { AdminServer } from '../admin/server.js';
import type { Config } from '../config/config.js';
import { KEY_BYTES } from '../crypto/backend.js';
import { loadCrypto } from '../crypto/select.js';
import { Identity } from '../identity/identity.js';
import { systemTransport } from '../link/transports/index.js';
import { systemClock } from '../runtime/clock.js';
import type { Logger } from '../runtime/log.js';
import { systemRandom } from '../runtime/random.js';
import { removeAdminFile, writeAdminFile } from '../store/admin-file.js';
import { ensureFolder } from '../store/folder.js';
import { loadSeed } from '../store/identity-file.js';
import { lockFolder } from '../store/lock.js';
import { StateStore } from '../store/state.js';
import { Layers } from './layers.js';
import { MeshNode } from './mesh-node.js';
import { watchNetwork } from './network-watch.js';

export interface Started {
  readonly node: MeshNode;
  readonly admin: AdminServer | undefined;
}

/** Builds a node and opens what its config asks for. If any of that fails, all of it is closed again. */
export async function startNode(config: Config, dir: string | undefined, log: Logger): Promise<Started> {
  const layers = await buildLayers(config, dir, log);
  const node = new MeshNode(layers);
  const { links } = layers.core;
  try {
    await startTun(layers);
    await layers.edge.start();
    for (const url of config.listen ?? []) await links.listen(url);
    const admin = await startAdmin(layers, node, dir);
    layers.peers.dialAll(config.peers);
    layers.onClose(watchNetwork(systemClock, () => links.retryAll()));
    return { node, admin };
  } catch (error) {
    await node.close();
    throw error;
  }
}

async function buildLayers(config: Config, dir: string | undefined, log: Logger): Promise<Layers> {
  const crypto = await loadCrypto();
  if (dir) ensureFolder(dir);
  const unlock = dir ? await lockFolder(dir) : () => {};
  try {
    const identity = new Identity(crypto, dir ? loadSeed(dir) : systemRandom(KEY_BYTES));
    const surroundings = { clock: systemClock, random: systemRandom, log, crypto, identity };
    const layers = new Layers(config, surroundings, systemTransport, new StateStore(dir));
    layers.onClose(unlock);
    return layers;
  } catch (error) {
    unlock();
    throw error;
  }
}

async function startTun(layers: Layers): Promise<void> {
  const { config, core, friends, registry, caller } = layers;
  if (!config.tun) return;
  const { openTunDevice } = await import('../gateway/tun/device.js');
  const { TunGateway } = await import('../gateway/tun/gateway.js');
  const { Doors } = await import('../gateway/tun/doors.js');
  const device = openTunDevice(config.tun, core.context.identity.address);
  const doors = new Doors({ context: core.context, registry, friends, caller }, () => {
    policy.rules = [...config.firewall, ...doors.rules];
  });
  const policy = { rules: config.firewall, permits: friends.permits.bind(friends) };
  const gateway = new TunGateway(core.sessions, device, policy);
  layers.onClose(() => gateway.close());
  layers.onClose(() => doors.close());
}

async function startAdmin(layers: Layers, node: MeshNode, dir: string | undefined): Promise<AdminServer | undefined> {
  // One that a killed node left behind would send the CLI, with its token, to whatever has the port now.
  if (dir) removeAdminFile(dir);
  if (!layers.config.admin) return undefined;
  const { startAdminServer } = await import('../admin/server.js');
  const admin = await startAdminServer(node, layers.config.admin, layers.core.context);
  layers.onClose(() => admin.close());
  node.admin = { url: admin.url, token: admin.token };
  if (dir) {
    writeAdminFile(dir, admin);
    layers.onClose(() => removeAdminFile(dir));
  }
  return admin;
}
