import { expect, test } from 'vitest';
import { TOPICS } from '../../src/messaging/topics/limits.js';
import { failure, served } from '../admin/served.js';
import { workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { until } from '../support/until.js';

test('meshnode subscribe prints what meshnode publish sends from another node', async () => {
  const bench = workbench();
  const network = { secret: 's'.repeat(32) };
  const a = await bench.startNode({ config: { name: 'a', network } });
  const b = await bench.startNode({ config: { name: 'b', network, peers: [a.url] } });
  const flags = ['--filter', '{"id":{"gt":1}}', '--count', 2, '--dir', a.dir];
  const subscriber = bench.start([...MESHNODE, 'subscribe', '--allow', b.address, 'orders', ...flags]);
  await subscriber.prints(/Subscribed/);
  expect(await b.cli('publish', 'orders', '{"id":7}', '--key', 'k')).toMatchObject({
    code: 0,
    stdout: 'Published to 1 subscriber.\n',
  });
  await bench.run([...MESHNODE, 'publish', 'orders', '--dir', b.dir], {
    input: '{"id":1}\n\n{"id":8,"text":"\\u009b"}\n',
  });
  expect(await subscriber.exited).toMatchObject({ code: 0, stdout: '{"id":7}\n{"id":8,"text":"\\u009b"}\n' });
  expect(await b.cli('publish', 'orders', '{id')).toMatchObject({ code: 2, stderr: expect.stringMatching(/not JSON/) });
});

test('the routes refuse bad input, drop for a reader that does not read, and unsubscribe when it leaves', async () => {
  const { node, open, call } = await served();
  expect(await call('GET', 'subscribe?topic=t&allow=anyone&filter=[1]')).toEqual(failure(400, 'INVALID_ARGUMENT'));
  expect(await call('POST', 'publish', { topic: 't' })).toEqual(failure(400, 'INVALID_ARGUMENT'));
  const response = await open('GET', 'subscribe?topic=t&allow=friends');
  expect((await call('POST', 'publish', { topic: 't', value: null })).body).toEqual({ subscribers: 1, dropped: 0 });
  const large = 'x'.repeat(TOPICS.maxValueBytes / 2);
  let dropped = 0;
  for (let count = 0; count < 200 && dropped === 0; count++) ({ dropped } = await node.publish('t', large));
  expect(dropped).toBe(1);
  response.destroy();
  await until(() => node.services().length === 0);
});
