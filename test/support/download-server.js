// Usage: node download-server.js HOST PORT. GET /N gives N bytes; the server prints their SHA-256.
import { createCipheriv, createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';

const ZEROS = Buffer.alloc(1 << 18);

function* bytes(length, hash) {
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  for (let left = length; left > 0; left -= ZEROS.length) {
    const chunk = noise.update(ZEROS.subarray(0, left));
    hash.update(chunk);
    yield chunk;
  }
}

const server = createServer(async (request, response) => {
  const length = Number(request.url.slice(1));
  const hash = createHash('sha256');
  response.setHeader('content-length', length);
  await pipeline(bytes(length, hash), response).catch(() => {});
  console.log(`sent ${length} ${hash.digest('hex')}`);
});
server.listen(Number(process.argv[3]), process.argv[2], () => console.log(`listening on ${server.address().port}`));
