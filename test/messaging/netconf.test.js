import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { MessageStream, NetconfDecoder, NetconfEncoder } from '../../src/messaging/framings/index.js';
import { closing, workbench } from '../support/fixtures.js';

const PYTHON = '/usr/bin/python3';
const PEER = fileURLToPath(new URL('ncclient-peer.py', import.meta.url));
const XMLNS = 'xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"';
const capability = (base) => `<capability>urn:ietf:params:netconf:base:${base}</capability>`;
const HELLO = `<hello ${XMLNS}><capabilities>${capability('1.0')}${capability('1.1')}</capabilities><session-id>4</session-id></hello>`;

test.for(['1.1', '1.0'])('ncclient exchanges messages with base:%s', async (base, { skip }) => {
  if (spawnSync(PYTHON, ['-c', 'import ncclient']).status !== 0) skip('needs the package python3-ncclient');
  const server = closing(createServer().listen(0, '127.0.0.1'));
  await once(server, 'listening');
  const notes = ['short', 'grüße € '.repeat(20), 'line\n##\nline\n#4\n', 'long '.repeat(20_000)];
  const peer = workbench().run([PYTHON, '-W', 'ignore', PEER, server.address().port, base], {
    input: JSON.stringify(notes),
  });
  const [socket] = await once(server, 'connection');
  const encoder = new NetconfEncoder({ maxChunkBytes: 50 });
  const decoder = new NetconfDecoder();
  const messages = new MessageStream(socket, { encoder, decoder });

  // ncclient frames its hello by what it knows when that leaves, so it has to leave before ours arrives.
  const isChunked = String(await messages.read()).includes('netconf:base:1.1');
  expect(isChunked).toBe(base === '1.1');
  await messages.write(HELLO);
  if (isChunked) for (const half of [encoder, decoder]) half.useChunks();
  const received = [];
  for await (const rpc of messages) {
    const [, id] = /message-id="([^"]+)"/.exec(rpc);
    const [note, text] = /<note [^>]*>(.*)<\/note>/s.exec(rpc);
    received.push(text);
    await messages.write(`<rpc-reply ${XMLNS} message-id="${id}"><data>${note}</data></rpc-reply>`);
  }

  const { code, stdout, stderr } = await peer;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(received).toEqual(notes);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual(notes);
});
