import type { Duplex } from 'node:stream';
import { MANAGE_SERVICE } from '../admin/remote.js';
import type { AllowList } from '../config/access.js';
import { codeOf, MeshError } from '../runtime/error.js';
import { builtIn } from '../service/registry.js';
import type { Layers } from './layers.js';

/** Remote management is the admin API itself, on a mesh stream. Returns what withdraws it. */
export function offerAdmin(layers: Layers, allow: AllowList): () => void {
  return layers.registry.add({
    ...builtIn(MANAGE_SERVICE),
    allow,
    endsItsStreams: true,
    handle: (stream) => layers.admin?.accept(stream, 'remote'),
  });
}

export async function dialAdmin({ caller }: Layers, node: string): Promise<Duplex> {
  try {
    return await caller.dial({ node, service: MANAGE_SERVICE }, {}, { protocol: MANAGE_SERVICE });
  } catch (error) {
    if (codeOf(error) !== 'UNKNOWN_SERVICE' && codeOf(error) !== 'REFUSED') throw error;
    throw new MeshError(
      'REFUSED',
      `${node} does not let this node manage it. Add this node to manage.allow in its config.`,
    );
  }
}
