import type { Command } from 'commander';
import type { SessionInfo } from '../../src/index.js';
import { addShow, tableOr } from '../show.js';
import { formatBytes, formatDuration } from '../terminal/units.js';

const table = tableOr<SessionInfo>('No sessions. One starts with the first packet to a node.', {
  NAME: (session) => session.name,
  ADDRESS: (session) => session.address,
  STATE: (session) => session.state,
  PATH: (session) => session.path,
  AGE: (session) => formatDuration(session.ageMs),
  HANDSHAKES: (session) => session.handshakes,
  RECEIVED: (session) => formatBytes(session.rxBytes),
  SENT: (session) => formatBytes(session.txBytes),
});

export function addSessions(program: Command): void {
  addShow(program, 'sessions', 'list the end-to-end sessions', table);
}
