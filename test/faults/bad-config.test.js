import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { workbench } from '../support/fixtures.js';

test('config check, start and reload say the same of a bad file, and the node goes on', async () => {
  const node = await workbench().startNode({ config: { name: 'steady' } });
  const path = join(node.dir, 'config.yaml');
  const files = [
    ['name: a\nnetwork:\n\tsecret: x\n', ':3: This line is indented with a tab. Use spaces.'],
    [Buffer.from('\ufeffname: a\r\ntransit: peut-être\r\n', 'utf16le'), ':2: transit: Use true or false.'],
  ];
  for (const [content, problem] of files) {
    writeFileSync(path, content);
    for (const command of [['config', 'check'], ['start'], ['reload']])
      expect(await node.cli(...command)).toMatchObject({ code: 2, stderr: `error: ${path}${problem}\n` });
  }
  expect((await node.show('status')).name).toBe('steady');
});
