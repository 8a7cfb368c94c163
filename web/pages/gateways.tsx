import { useLive } from '../api/resource.js';
import { bindings, exits, tunnels } from '../api/resources.js';
import type { BindingInfo, ExitInfo, TunnelInfo } from '../api/shapes.js';
import { Action } from '../ui/action.js';
import type { Column } from '../ui/columns.js';
import { Form } from '../ui/form.js';
import { nodeColumn, rateColumns, Source } from '../ui/shared-columns.js';
import { State } from '../ui/state.js';
import { Table } from '../ui/table.js';

const TUNNEL_COLUMNS: Column<TunnelInfo>[] = [
  { title: 'Public URL', kind: 'code', value: ({ url }) => url },
  { title: 'State', value: ({ state }) => state, cell: ({ state }) => <State state={state} /> },
  { title: 'Gateway', value: ({ via }) => via },
  { title: 'Target', kind: 'code', value: ({ target }) => target },
];

const stateOf = ({ present }: BindingInfo) => (present ? 'up' : 'down');

const BINDING_COLUMNS: Column<BindingInfo>[] = [
  { title: 'Public URL', kind: 'code', value: ({ url }) => url },
  { title: 'State', value: stateOf, cell: (binding) => <State state={stateOf(binding)} /> },
  nodeColumn,
  { title: 'Password', value: ({ auth }) => (auth ? 'yes' : 'no') },
];

const EXIT_COLUMNS: Column<ExitInfo>[] = [
  { title: 'Exit', value: ({ node }) => node },
  { title: 'State', value: ({ state }) => state, cell: ({ state }) => <State state={state} /> },
  { title: 'Connections', kind: 'number', value: ({ connections }) => connections },
  ...rateColumns,
];

const AddTunnel = () => (
  <Form
    verb="Add tunnel"
    fields={[
      { name: 'via', label: 'Gateway', example: 'a node', narrow: true },
      { name: 'target', label: 'Target', example: '127.0.0.1:8080' },
      { name: 'protocol', label: 'Protocol', choices: ['tcp', 'http', 'tls'], narrow: true },
      { name: 'port', label: 'Port', type: 'number', optional: true, narrow: true },
      { name: 'hostname', label: 'Host name', optional: true },
      { name: 'auth', label: 'User:password', type: 'password', optional: true, narrow: true },
      { name: 'proxyProtocol', label: 'PROXY header', choices: ['no', 'yes'], narrow: true },
    ]}
    submit={({ port, proxyProtocol, ...rest }) =>
      tunnels.add({ ...rest, port: port && Number(port), proxyProtocol: proxyProtocol === 'yes' })
    }
  />
);

export function GatewaysPage() {
  return (
    <>
      <Table
        title="Tunnels"
        rows={useLive(tunnels)}
        columns={TUNNEL_COLUMNS}
        keyOf={({ id }) => id}
        empty="No tunnels. A tunnel gives a local service a public port or name on a gateway."
        remark={({ error }) => error && <span class="error">{error}</span>}
        action={({ id, target, source }) =>
          source === 'state' ? (
            <Action verb="Remove" subject={target} confirm run={() => tunnels.remove(id)} />
          ) : (
            <Source source={source} />
          )
        }
      >
        <AddTunnel />
      </Table>
      <Table
        title="Held for others"
        rows={useLive(bindings)}
        columns={BINDING_COLUMNS}
        keyOf={({ id }) => id}
        empty="This node holds no port or name for others. It does once the config has a gateway key."
        action={({ id, url }) => <Action verb="Free" subject={url} confirm run={() => bindings.remove(id)} />}
      />
      <Table
        title="Exits"
        rows={useLive(exits)}
        columns={EXIT_COLUMNS}
        keyOf={({ node }) => node}
        empty="No exits. With socks.exits in the config, SOCKS5 also reaches places outside the mesh."
        remark={({ lastError }) => lastError && <span class="error">{lastError}</span>}
      />
    </>
  );
}
