import { codeOf, MeshError, messageOf } from './error.js';

/** Says why `place` cannot be bound. `setting` names what changes it, such as `--listen`. */
export function listenError(error: unknown, place: string, setting: string): MeshError {
  const code = codeOf(error) ?? messageOf(error);
  if (code === 'EADDRINUSE') {
    const advice = `Stop the program that holds it, or choose another with ${setting} (port 0 picks a free one).`;
    return new MeshError('ADDRESS_IN_USE', `${place} is already in use. ${advice}`);
  }
  const causes: Record<string, string> = {
    EACCES: /^(unix:|\/)/.test(place)
      ? 'This user may not bind it, or its folder is missing'
      : 'This user may not bind it: a port below 1024 takes root or CAP_NET_BIND_SERVICE',
    EADDRNOTAVAIL: 'This machine has no such address',
    ENOTFOUND: 'The name does not resolve',
  };
  const message = `${place} cannot be bound. ${causes[code] ?? 'The system refused'} (${code}). Choose another with ${setting}.`;
  return new MeshError('LISTEN_FAILED', message);
}
