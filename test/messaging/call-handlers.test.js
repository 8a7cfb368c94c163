import assert from 'node:assert';
import { once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { coded } from '../support/fixtures.js';
import { all, bench, count, echo } from './call-bench.js';

const MISSING = new URL('secret-file', import.meta.url);

test.each([
  ['a system call', () => readFileSync(MISSING)],
  ['an assertion', () => assert.equal('secret', 'guess')],
  ['a wrong argument', () => Buffer.alloc('secret')],
  ['a wrong URL', () => new URL('secret')],
  ['a missing module', () => createRequire(import.meta.url)('./secret')],
])("Node's own error for %s stays in the log, though it has a code", async (_, fail) => {
  const world = bench({ fail });
  const error = await world.done((await world.connect()).call('fail').catch(echo));
  expect([error.code, error.message.includes('secret'), world.faults.length]).toEqual(['INTERNAL', false, 1]);
});

test("a program's code may look like one of Node's", async () => {
  const world = bench({ fail: () => Promise.reject(Object.assign(new Error('none left'), { code: 'ERR_SOLD_OUT' })) });
  await expect(world.done((await world.connect()).call('fail'))).rejects.toEqual(coded('ERR_SOLD_OUT', /none left/));
});

test('input that throws what cannot be printed fails its channel', async () => {
  const world = bench({ relay: (_, __, input) => input });
  const input = { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject({ toString: 1 }) }) };
  const items = (await world.connect()).channel('relay', null, input);
  await expect(world.done(all(items))).rejects.toEqual(coded('INTERNAL'));
});

test('a Node stream that fails while nobody reads it does not end the process', async () => {
  const files = [];
  const file = () => files[files.push(createReadStream(MISSING)) - 1];
  const world = bench({
    file,
    async *files() {
      for (const name of 'ab') yield { name, frames: file() };
    },
  });
  const client = await world.connect();
  await expect(world.done(client.call('file'))).rejects.toEqual(coded('INVALID'));
  const { value } = await world.done(client.sources('files', null, { prefetch: 1 }).next());
  await Promise.all(files.map((one) => one.closed || new Promise((resolve) => one.on('close', resolve))));
  await expect(world.done(all(value.frames))).rejects.toEqual(coded('INTERNAL'));
  expect(world.faults).toMatchObject([{ code: 'ENOENT' }]);
});

test('a source that is never announced is freed', async () => {
  const made = [];
  const source = () => ({ name: 'any', frames: made[made.push(new Readable({ read() {} })) - 1] });
  const world = bench({
    one: source,
    late: (_, { signal }) => once(signal, 'abort').then(source),
    async *many() {
      for (;;) yield source();
    },
  });
  const client = await world.connect();
  const many = client.sources('many', null, { prefetch: 4 });
  await world.done(many.next());
  await many.return();
  await world.done(all(client.sources('late', null, { timeoutMs: 10 })).catch(echo));
  const called = await world.done(client.call('one').catch(echo));
  await client.close();
  await world.clock.run(100);
  expect(made.map(({ destroyed }) => destroyed)).toEqual(Array(7).fill(true));
  expect(called).toEqual(coded('INVALID', /stream/));
});

test.each(['leaves them', 'hangs up', 'never reads them'])(
  "a handler's signal outlives its list of sources, and aborts when the caller %s",
  async (how) => {
    let signal;
    async function* follow() {
      yield 'first';
      await once(signal, 'abort');
    }
    async function* logs(_, context) {
      signal = context.signal;
      yield* [follow(), follow(), count(1)].map((frames) => ({ name: 'any', frames }));
    }
    const world = bench({ logs }, { sourceTimeoutMs: 1000 });
    const client = await world.connect();
    const [first, second, short] = (await world.done(all(client.sources('logs')))).map(({ frames }) => frames);
    await world.done(Promise.all([all(short), first.next(), how === 'never reads them' || second.next()]));
    await first.return();
    await world.clock.run(100);
    expect(signal.aborted).toBe(false);
    if (how === 'leaves them') await second.return();
    if (how === 'hangs up') world.cut();
    await world.clock.until(() => signal.aborted);
  },
);
