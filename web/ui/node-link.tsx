import { nameOr } from '../format.js';
import { linkTo } from '../location.js';

/** A node's name, which leads to its place on the map. `bdi` keeps a stranger's text from reordering ours. */
export const NodeLink = ({ name, address }: { name: string | null | undefined; address: string }) => (
  <a class="node-link" href={linkTo('map', { node: address })} title={address}>
    <bdi>{nameOr(name, address)}</bdi>
  </a>
);
