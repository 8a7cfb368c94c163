import { AdminGate } from '../admin/gate.js';
import type { DemoControl } from '../admin/node-api.js';
import type { Config } from '../config/config.js';
import type { Invite } from '../config/invite.js';
import { KEY_BYTES } from '../crypto/backend.js';
import { loadCrypto } from '../crypto/select.js';
import { Identity } from '../identity/identity.js';
import { createTransport } from '../link/transports/index.js';
import { systemClock } from '../runtime/clock.js';
import type { Logger } from '../runtime/log.js';
import { systemRandom } from '../runtime/random.js';
import { removeAdminFile } from '../store/admin-file.js';
import { ensureFolder } from '../store/folder.js';
import { loadSeed } from '../store/identity-file.js';
import { lockFolder } from '../store/lock.js';
import { StateStore } from '../store/state.js';
import { join } from './joining.js';
import { Layers } from './layers.js';
import { MeshNode } from './mesh-node.js';
import { watchNetwork } from './network-watch.js';

export interface StartOptions {
  readonly dir: string | undefined;
  readonly log: Logger;
  /** Reads the config again, for `reload`. */
  readonly reread?: () => Promise<Config>;
  /** Closes the node and starts another in its place. */
  readonly restart?: () => void;
  readonly demo?: DemoControl;
  readonly invite?: Invite | undefined;
}

/** Builds a node and opens what its config asks for. If any of that fails, all of it is closed again. */
export async function startNode(config: Config, options: StartOptions): Promise<MeshNode> {
  const { dir, reread, restart, demo } = options;
  const layers = await buildLayers(config, options);
  const { context, links } = layers.core;
  const node = new MeshNode(layers, { reread, isDemo: demo !== undefined });
  const gate = new AdminGate({
    node,
    context,
    dir,
    reread,
    restart,
    demo,
    logs: layers.logs,
    hosts: () => layers.config.adminHosts,
  });
  layers.admin = gate;
  layers.onClose(() => gate.close());
  layers.onClose(watchNetwork(systemClock, () => links.retryAll()));
  try {
    await layers.apply(config);
    return node;
  } catch (error) {
    await node.close();
    throw error;
  }
}

async function buildLayers(config: Config, { dir, log, invite }: StartOptions): Promise<Layers> {
  const crypto = await loadCrypto();
  if (dir) ensureFolder(dir);
  const unlock = dir ? await lockFolder(dir) : () => {};
  try {
    const identity = new Identity(crypto, dir ? loadSeed(dir) : systemRandom(KEY_BYTES));
    const surroundings = { clock: systemClock, random: systemRandom, log, crypto, identity };
    const store = new StateStore(dir);
    if (invite) join(invite, config, store);
    // One that a killed node left behind would send the CLI to whatever has the port now.
    if (dir) removeAdminFile(dir);
    const layers = new Layers(config, surroundings, createTransport(), store);
    layers.onClose(unlock);
    return layers;
  } catch (error) {
    unlock();
    throw error;
  }
}
