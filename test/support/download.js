import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT } from './programs.js';

/** `place` is a workbench or a lab's host. */
export async function serveDownloads(place, host, port) {
  const program = place.start([process.execPath, join(ROOT, 'test/support/download-server.js'), host, port]);
  return { program, port: Number((await program.prints(/listening on (\d+)/))[1]) };
}

/** Fetches `bytes` with curl, and holds their checksum against the server's. */
export async function expectDownload(place, server, origin, bytes, ...curlFlags) {
  const curl = [
    'curl',
    '--silent',
    '--show-error',
    '--globoff',
    '--noproxy',
    curlFlags.length > 0 ? '' : '*',
    ...curlFlags,
  ];
  const { stdout, stderr } = await place.run([
    'sh',
    '-c',
    '"$@" | openssl sha256 -r',
    'sh',
    ...curl,
    `${origin}/${bytes}`,
  ]);
  expect(stderr).toBe('');
  expect(stdout.slice(0, 64)).toBe((await server.program.prints(new RegExp(`sent ${bytes} (\\w+)`)))[1]);
}
