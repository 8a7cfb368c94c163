import { useLive } from '../api/resource.js';
import { friends } from '../api/resources.js';
import type { FriendInfo } from '../api/shapes.js';
import { Action } from '../ui/action.js';
import type { Column } from '../ui/columns.js';
import { Form } from '../ui/form.js';
import { addressColumn, nodeColumn, Source } from '../ui/shared-columns.js';
import { Table } from '../ui/table.js';

const COLUMNS: Column<FriendInfo>[] = [{ ...nodeColumn, title: 'Name' }, addressColumn];

export const FriendsPage = () => (
  <Table
    title="Friends"
    rows={useLive(friends)}
    columns={COLUMNS}
    keyOf={({ name }) => name}
    empty="No friends yet. A node can call itself anything; a name that you give stays with one address."
    action={({ name, source }) =>
      source === 'state' ? (
        <Action verb="Remove" subject={name} confirm run={() => friends.remove(name)} />
      ) : (
        <Source source={source} />
      )
    }
  >
    <Form
      verb="Add friend"
      fields={[
        { name: 'name', label: 'Name', example: 'laptop' },
        { name: 'address', label: 'Address', example: 'from that node’s Overview' },
      ]}
      submit={(values) => friends.add(values)}
    />
  </Table>
);
