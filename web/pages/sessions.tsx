import { useLive } from '../api/resource.js';
import { connections, sessions } from '../api/resources.js';
import type { ConnectionInfo, SessionInfo } from '../api/shapes.js';
import { duration } from '../format.js';
import { Action } from '../ui/action.js';
import type { Column } from '../ui/columns.js';
import { addressColumn, byteColumns, nodeColumn, rateColumns } from '../ui/shared-columns.js';
import { State } from '../ui/state.js';
import { Table } from '../ui/table.js';

const SESSION_COLUMNS: Column<SessionInfo>[] = [
  nodeColumn,
  { title: 'State', value: ({ state }) => state, cell: ({ state }) => <State state={state} /> },
  { title: 'Path', value: ({ path, via }) => (via ? `${path} by ${via}` : path) },
  addressColumn,
  { title: 'Age', kind: 'number', value: ({ ageMs }) => ageMs, cell: ({ ageMs }) => duration(ageMs) },
  { title: 'Handshakes', kind: 'number', value: ({ handshakes }) => handshakes },
  {
    title: 'Arriving',
    kind: 'number',
    value: ({ receiveRate }) => receiveRate,
    cell: ({ receiveRate }) => (receiveRate === null ? null : `${receiveRate}%`),
  },
  ...byteColumns,
];

const CONNECTION_COLUMNS: Column<ConnectionInfo>[] = [
  nodeColumn,
  { title: 'Service', value: ({ service }) => service },
  { title: 'Direction', value: ({ direction }) => direction },
  { title: 'Target', kind: 'code', value: ({ target }) => target },
  ...byteColumns,
  ...rateColumns,
];

export function SessionsPage() {
  const rows = useLive(sessions);
  return (
    <>
      <Table
        title="Sessions"
        rows={rows}
        columns={SESSION_COLUMNS}
        keyOf={({ address }) => address}
        empty="No sessions. One starts by itself with the first traffic to a node."
      />
      <Table
        title="Connections"
        rows={useLive(connections)}
        columns={CONNECTION_COLUMNS}
        keyOf={({ id }) => id}
        empty="No connection is open."
        action={({ id, service }) => (
          <Action verb="Reset" subject={service} confirm run={() => connections.remove(id)} />
        )}
      />
    </>
  );
}
