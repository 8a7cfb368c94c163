import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MeshError } from '../../src/index.js';
import { coded, localNode, workbench } from '../support/fixtures.js';
import { MESHNODE, ROOT } from '../support/programs.js';
import { until } from '../support/until.js';

const anyone = { allow: ['anyone'] };
const handlers = {
  add: ({ x, y }) => x + y,
  who: (_, { address, auth }) => ({ address, auth }),
  fail() {
    throw new MeshError('UNAUTHORIZED', 'Not you.', { data: [1] });
  },
  async *count(limit) {
    for (let n = 0; n < limit; n++) yield { n };
  },
};

async function pair(options) {
  const a = await localNode({ name: 'a' });
  return [a, await localNode({ name: 'b', peers: a.listenUrls, ...options })];
}

test('a service knows its caller, keeps to its allow list, and resumes after a reset', async () => {
  const [a, b] = await pair();
  await a.serve('calc', { ...anyone, authenticate: (token) => token === 'open' && 'guest' }, handlers);
  await a.serve('private', { allow: [a.address], maxHeldBytes: 2 ** 24 }, handlers);
  await expect(b.connect('a:private')).rejects.toEqual(coded('REFUSED'));
  await expect(b.connect('a:calc')).rejects.toEqual(coded('REJECTED_SETUP'));
  const dialling = new AbortController();
  const calc = await b.connect('a:calc', { token: 'open', resume: true, signal: dialling.signal });
  dialling.abort();
  await a.resetConnection(a.connections().at(-1).id);
  expect(await calc.call('who')).toEqual({ address: b.address, auth: 'guest' });
  expect(await (await a.connect('a:private')).call('add', { x: 1, y: 2 })).toBe(3);
});

test.each([0, 1])('closing node %i ends idle connections at once and lets a call finish', async (index) => {
  const nodes = await pair();
  let finish;
  await nodes[0].serve('slow', anyone, { wait: () => new Promise((resolve) => (finish = resolve)) });
  const [idle, busy] = [await nodes[1].connect('a:slow', { resume: true }), await nodes[1].connect('a:slow')];
  const call = busy.call('wait');
  await until(() => finish);
  // If a connection held the node up, the test would time out.
  const closing = nodes[index].close({ timeoutMs: 600_000 });
  expect(await idle.closed).toBeUndefined();
  finish('done');
  expect(await call).toBe('done');
  await closing;
});

test('the command and the API call a method', async () => {
  const bench = workbench();
  const dir = bench.folder();
  const [a, b] = await pair({ dir, admin: '127.0.0.1:0' });
  await a.serve('calc', anyone, handlers);
  const cli = (...args) => bench.run([...MESHNODE, 'call', 'a:calc', ...args, '--dir', dir]);
  expect(
    await Promise.all([cli('add', '{"x":1,"y":2}'), cli('count', '2', '--stream'), cli('fail'), cli('add', '{')]),
  ).toMatchObject([
    { code: 0, stdout: '3\n' },
    { code: 0, stdout: '{"n":0}\n{"n":1}\n' },
    { code: 1, stderr: expect.stringContaining('UNAUTHORIZED: Not you. [1]') },
    { code: 2 },
  ]);

  const post = async (body) => {
    const headers = { authorization: `Bearer ${b.admin.token}`, 'content-type': 'application/json' };
    const response = await fetch(`${b.admin.url}/api/v1/call`, {
      method: 'POST',
      headers,
      body: JSON.stringify({ target: 'a:calc', ...body }),
    });
    return [
      response.status,
      (await response.text())
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ];
  };
  expect(await post({ method: 'who' })).toEqual([200, [{ result: { address: b.address } }]]);
  expect(await post({ method: 'count', value: 2, stream: true })).toEqual([
    200,
    [{ result: { n: 0 } }, { result: { n: 1 } }],
  ]);
  expect(await post({ method: 'fail' })).toEqual([
    502,
    [{ error: { code: 'UNAUTHORIZED', message: 'Not you.', data: [1] } }],
  ]);
  expect((await post({ target: 'a:none', method: 'add' }))[1][0].error.code).toMatch(/UNKNOWN_SERVICE|REFUSED/);
});

const TYPED = `
import { type CallContext, createNode } from 'meshnode';
const handlers = {
  add: ({ x, y }: { x: number; y: number }) => x + y,
  who: async (_: undefined, { address }: CallContext) => address,
  now: () => new Date(),
  async *count(limit: number) { yield limit; },
  async *shout(_: null, __: CallContext, input: AsyncIterable<string>) { for await (const s of input) yield s.length; },
  async *logs() { yield { name: 'a', header: { size: 1 }, frames: handlers.count(1) as AsyncIterable<number> }; },
};
const node = await createNode({});
await node.serve('calc', { allow: [] }, handlers);
await node.serve('inline', { allow: [] }, { add: ({ x, y }, { signal }) => signal.aborted || x + y });
const calc = await node.connect<typeof handlers>('calc');
export const results: [number, string, Date] = [await calc.call('add', { x: 1, y: 2 }), await calc.call('who'), await calc.call('now')];
for await (const n of calc.stream('count', 3)) n.toFixed();
for await (const n of calc.channel('shout', null, ['a'])) n.toFixed();
for await (const { header, frames } of calc.sources('logs')) for await (const n of frames) n.toFixed(header.size);
const loose = await node.connect('calc');
await loose.call('anything', { at: 'all' });
for await (const source of loose.sources('anything')) source.name.trim();
calc.call('subtract'); // wrong
calc.call('add', { x: 1 }); // wrong
calc.call('add'); // wrong
calc.call('count', 1); // wrong
(await calc.call('who')).toFixed(); // wrong
calc.channel('shout', null, [1]); // wrong
node.serve('bad', { allow: [] }, { add: 5 }); // wrong
`;

test('types flow from the handlers to the client', async () => {
  const bench = workbench();
  const cwd = bench.folder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/meshnode'), 'junction');
  writeFileSync(join(cwd, 'typed.mts'), TYPED);
  const flags = [
    '--noEmit',
    '--strict',
    '--skipLibCheck',
    '--pretty',
    'false',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--types',
    'node',
    '--typeRoots',
    join(ROOT, 'node_modules/@types'),
  ];
  const { stdout } = await bench.run(
    [process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, 'typed.mts'],
    { cwd },
  );
  const refused = [...stdout.matchAll(/^typed\.mts\((\d+)/gm)].map(([, line]) => TYPED.split('\n')[line - 1]);
  expect(refused, stdout).toEqual(TYPED.split('\n').filter((line) => line.endsWith('// wrong')));
});
