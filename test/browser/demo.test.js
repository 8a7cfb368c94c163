import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { card, dashboardOf, firstColumn, press, texts, visit } from './dashboard.js';

test('in the demo, a relay can be taken down from the map and brought back', async ({ skip }) => {
  const bench = workbench();
  const demo = bench.start([...MESHNODE, 'demo', '--no-open'], { env: { TMPDIR: bench.folder() } });
  const [, far] = await demo.prints(/choose ([\w-]+)\./);
  const [, dir] = await demo.prints(/^Folder +(.*)/m);
  const admin = JSON.parse(readFileSync(join(dir, 'admin.json'), 'utf8'));
  const page = await dashboardOf(skip, { admin });
  await visit(page, 'Map');
  await card(page, 'Nodes').getByRole('button', { name: far }).click();
  const path = firstColumn(page, 'Path');
  await texts(path.last()).toEqual([far]);
  const relay = await path.first().textContent();

  await press(page, `Take down ${relay}`);
  await texts(path.first()).toEqual([expect.not.stringMatching(`^${relay}$`)]);
  await texts(page.locator('.node.away .name')).toEqual([relay]);
  const dashes = () =>
    page.locator('.node.away .dot').evaluate((dot) => globalThis.getComputedStyle(dot).strokeDasharray);
  await expect.poll(dashes, { timeout: 20_000 }).toMatch(/\d/);
  await press(page, `Bring back ${relay}`);
  await texts(page.locator('.node.away')).toEqual([]);
});
