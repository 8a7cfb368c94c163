// A user's program, written against version 1. The package tests compile it against the tarball, and run it.
import { randomBytes } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { createNode, MeshError, type MeshNode, type MeshStream, type NodeOptions, type PingResult } from 'meshnode';
import { FrameBuilder, Identity, loadCrypto, MessageType } from 'meshnode/frame';
import { LengthPrefixedEncoder } from 'meshnode/framings';

const handlers = { add: ({ a, b }: { a: number; b: number }) => a + b };

for (const scheme of ['tcp', 'udp']) {
  const options: NodeOptions = { name: 'far', listen: [`${scheme}://127.0.0.1:0`] };
  const far: MeshNode = await createNode(options);
  const near = await createNode({ name: 'near', peers: far.listenUrls });
  await far.listen('echo', { allow: [near.address] }, (stream: MeshStream) => stream.pipe(stream));
  await far.serve('sums', { allow: [near.address] }, handlers);

  const { hops }: PingResult = await near.ping('far');
  if (hops !== 1) throw new MeshError('NOT_FOUND', 'The nodes are not neighbours.');
  const stream = await near.dial('far:echo', { timeoutMs: 10_000 });
  const sums = await near.connect<typeof handlers>('far:sums');
  const sum: number = await sums.call('add', { a: 2, b: 3 });
  console.log(scheme, await text(stream.end('hello')), sum);
  await Promise.all([near.close({ timeoutMs: 0 }), far.close({ timeoutMs: 0 })]);
}

const { address } = new Identity(await loadCrypto(), randomBytes(32));
const fields = { type: MessageType.SessionData, source: address, destination: address, message: Buffer.from('hi') };
console.log('frame', new FrameBuilder().build(fields).type);
console.log('framed', new LengthPrefixedEncoder().encode(Buffer.from('hi')).toString('hex'));
